"""A model's fluxes and infected subsystem as arrays and compiled formulas, which all the analysis reads."""
