"""The endings of the files that results are written to. The command line checks them before any work."""

TABLE_SUFFIXES = (".csv", ".json")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")
