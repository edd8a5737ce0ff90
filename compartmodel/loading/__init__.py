"""A model's files to its `Blueprint`, the cached handle that numerical code takes."""
