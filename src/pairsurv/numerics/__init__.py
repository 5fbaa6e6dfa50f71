"""Internal: numerical tools that know nothing of survival data."""
