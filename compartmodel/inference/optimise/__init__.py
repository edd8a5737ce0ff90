"""Maximum likelihood by Fisher scoring in a trust region, from many starts."""
