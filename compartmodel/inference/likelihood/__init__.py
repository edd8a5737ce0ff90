"""The kernels that give the log-likelihood, its score and its Fisher information."""
