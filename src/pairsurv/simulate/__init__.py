"""Generators of simulated pairs, and Monte Carlo studies of estimators."""

from pairsurv.simulate._copula import copula
from pairsurv.simulate._piecewise import piecewise
from pairsurv.simulate._registry import registry
from pairsurv.simulate._study import study

__all__ = ["copula", "piecewise", "registry", "study"]
