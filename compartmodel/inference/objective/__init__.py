"""The log-likelihood with its gradient and Fisher information, for NumPy and for kernels."""
