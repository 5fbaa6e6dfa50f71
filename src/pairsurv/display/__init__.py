"""Internal: the plotting that the results share."""
