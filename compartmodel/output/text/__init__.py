"""Models and results as text: their pages, tables and JSON, for a terminal or a file."""
