"""Internal: interval-sampling designs become weights."""
