"""The passes over a model's statements. `resolve.py` runs them in order."""
