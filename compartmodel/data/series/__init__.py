"""A table to series: selection, grouping, differences and windows."""
