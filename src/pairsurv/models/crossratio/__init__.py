"""The piecewise constant cross-ratio."""
