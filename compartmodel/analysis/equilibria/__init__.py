"""Equilibria, their stability, and conserved totals."""
