"""Fitting a batch of series from end to end, and the table of the results."""
