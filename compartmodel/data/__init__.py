"""Users' files to series. `io` makes a table, `time` reads its times, and `series` and `inputs` use both.

The modules at this level, which all of those share, say what a cell or a column holds.
"""
