"""Designs of scenarios and sweeps to tables of runs, here or on a cluster."""
