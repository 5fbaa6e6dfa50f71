"""Semiparametric maximum likelihood: the margins and the dependence, estimated together."""
