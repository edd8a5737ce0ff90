"""A table to series. `pipeline.py` lists the passes; `read.py` and `collect.py` are its two callers."""
