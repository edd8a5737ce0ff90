"""Results as text: tables, fits and analyses for a terminal or a file."""
