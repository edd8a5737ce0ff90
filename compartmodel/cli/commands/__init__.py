"""A module for each subcommand, or for a pair of them. `main.COMMANDS` lists them."""
