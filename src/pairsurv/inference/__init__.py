"""Internal: variances, tests, the bootstrap and the base of the results."""
