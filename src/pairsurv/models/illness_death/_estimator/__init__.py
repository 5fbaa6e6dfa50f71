"""The illness-death model on arrays."""
