"""The illness-death model."""
