"""Internal: the plotting that the results share, and the tables and forest plots of several results."""
