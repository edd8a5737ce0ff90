"""The analysis of one run. `analyze` is the driver, and each other module fills in part of the `Findings`."""
