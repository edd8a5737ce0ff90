"""A renderer of the document model for each medium: a terminal, Markdown, LaTeX and HTML."""
