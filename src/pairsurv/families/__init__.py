"""Internal: copula mathematics, one file a family."""
