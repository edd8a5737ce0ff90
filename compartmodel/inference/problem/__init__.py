"""A model set beside data: what is fitted to what, and the series as kernels read them."""
