"""Tables that a model names: levels of strata, arrays such as contact matrices, and inputs."""
