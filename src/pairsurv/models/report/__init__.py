"""Internal: the tables and forest plots of several results."""
