"""The syntax tree to a checked system: names, scope, checks and the table of functions."""
