"""Probability distributions, a file each, for observations and priors alike."""
