"""Parameter values in, checked trajectories out: what analysis, simulation and inference share."""
