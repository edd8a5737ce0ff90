"""A model's equations as text and LaTeX, and its flow graph."""
