"""A model's equations and flow graph as text, LaTeX, DOT and Mermaid."""
