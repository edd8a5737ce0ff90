"""A table to series. `read.py` lists the passes, and `collect.py` puts their rows on a model's time axis."""
