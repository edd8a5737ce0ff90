"""The pictures of a table of runs."""
