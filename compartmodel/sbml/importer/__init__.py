"""SBML to the model language."""
