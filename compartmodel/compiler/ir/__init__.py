"""The intermediate representation: an expression graph with loops over strata, and its derivatives."""
