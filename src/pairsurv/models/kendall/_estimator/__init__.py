"""The estimators of tau, as functions of arrays and weights."""
