"""A checked model to SBML."""
