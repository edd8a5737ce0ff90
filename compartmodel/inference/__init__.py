"""Estimating parameters from data: the objective, its maximum, confidence intervals and diagnostics."""
