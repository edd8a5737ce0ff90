"""Whether a fit can be trusted: convergence, identifiability, overdispersion and autocorrelation."""
