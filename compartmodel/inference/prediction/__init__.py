"""Fitted curves, forecasts and prediction intervals."""
