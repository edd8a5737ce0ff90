"""The times of a table: which column holds them, and what its dates, weeks or numbers mean."""
