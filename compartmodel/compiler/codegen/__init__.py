"""The expression graph to Python source."""
