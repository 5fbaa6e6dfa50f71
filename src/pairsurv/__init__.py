"""Pairs of censored event times, in the idioms of R's ``survival``."""

from pairsurv import r
from pairsurv._errors import DependencyError

__all__ = ["DependencyError", "r"]
