"""Generators of simulated pairs, and Monte Carlo studies of estimators and tests."""

from pairsurv.simulate._clusters import clusters
from pairsurv.simulate._copula import copula
from pairsurv.simulate._illness_death import illness_death
from pairsurv.simulate._pedigrees import pedigrees, probands
from pairsurv.simulate._piecewise import piecewise
from pairsurv.simulate._power import power, sample_size
from pairsurv.simulate._registry import registry
from pairsurv.simulate._study import study
from pairsurv.simulate._twins import twins

__all__ = [
    "clusters",
    "copula",
    "illness_death",
    "pedigrees",
    "piecewise",
    "power",
    "probands",
    "registry",
    "sample_size",
    "study",
    "twins",
]
