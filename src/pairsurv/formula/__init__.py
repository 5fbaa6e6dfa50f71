"""Internal: formula text and a table become validated, frozen arrays."""
