"""The checked system to generated source."""
