"""Internal: Kaplan-Meier and Cox estimators on arrays, with their influence."""
