"""Solvers of ordinary differential equations: Runge-Kutta methods, error control and events."""
