"""Numerical methods that advance many runs side by side."""
