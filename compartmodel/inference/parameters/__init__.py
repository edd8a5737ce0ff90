"""Which values are estimated, in what coordinates, and which of them are dispersions."""
