"""Equilibria, their stability, conservation laws and phase planes."""
