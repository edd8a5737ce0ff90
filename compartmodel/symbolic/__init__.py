"""What follows from a checked system by algebra: derivatives, transitions, R0 and equilibria."""
