"""The proportional cross-ratio regression."""
