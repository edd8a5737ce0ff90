"""Dates, weeks and numbers as a time axis, and the reporting intervals on it."""
