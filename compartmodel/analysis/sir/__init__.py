"""Exact solutions and quick estimates for the SIR model."""
