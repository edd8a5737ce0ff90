"""The basic and effective reproduction numbers, by the next-generation matrix."""
