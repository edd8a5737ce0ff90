"""Solvers of ordinary differential equations. The table of their methods is `compiler.methods`."""
