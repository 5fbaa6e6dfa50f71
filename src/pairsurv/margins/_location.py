"""The coordinates of a parametric margin's location, in which its design is well conditioned."""

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.margins._margin import Covariates
from pairsurv.numerics._linalg import independent_columns, inverse, whitening
from pairsurv.numerics._predictors import Design, StratifiedDesign
from pairsurv.numerics._segments import totals


class Location:
    """A location with one intercept or none, and its design whitened on the rows with these ``covariates``."""

    kept: Bools  # the user's columns that add something to those before them
    transform: Floats  # from the user's columns to the design

    def __init__(self, covariates: Covariates, n_intercepts: int, unit: float) -> None:
        self._n_intercepts = n_intercepts
        transform, self.kept = whitening(self.columns(covariates))
        self.transform = transform * unit

    def columns(self, covariates: Covariates) -> Floats:
        """The design as the user sees it. Any intercepts after the first are the strata's differences from it."""
        intercepts = (covariates.stratum == np.arange(self._n_intercepts)[:, None]).astype(float)
        intercepts[:1] = 1.0
        return np.vstack([intercepts, covariates.matrix])

    def design(self, covariates: Covariates) -> Design:
        return self.transform @ self.columns(covariates)


class StratifiedLocation(Location):
    """Each stratum's intercept is a coordinate by itself, and the covariates are whitened within the strata."""

    def __init__(self, covariates: Covariates, n_intercepts: int, unit: float) -> None:
        self._n_intercepts = n_intercepts
        self._unit = unit
        matrix = covariates.matrix
        stratum = covariates.stratum
        # A constant must come to exactly 0, which a mean does not promise.
        centre = np.where(np.ptp(matrix, axis=1) > 0, matrix.mean(axis=1), matrix[:, 0])[:, None]
        centred = matrix - centre
        means = totals(stratum, centred, n_intercepts) / np.bincount(stratum)
        within = centred - means.take(stratum, axis=1)
        gram = within @ within.T / len(stratum)
        varies = independent_columns(gram, np.mean(centred**2, axis=1))
        self.kept = np.append(np.ones(n_intercepts, dtype=bool), varies)
        self._means = centre + means
        root = np.linalg.cholesky(gram[np.ix_(varies, varies)]).astype(float)
        self._whiten = unit * inverse(root) @ np.eye(len(gram))[varies]
        indicators = np.eye(n_intercepts, len(self.kept))
        indicators[0, 1:n_intercepts] = -1.0
        centring = np.eye(len(self.kept))[n_intercepts:] - self._means @ indicators
        self.transform = np.vstack([unit * indicators, self._whiten @ centring])

    def design(self, covariates: Covariates) -> Design:
        within = covariates.matrix - self._means.take(covariates.stratum, axis=1)
        intercept = np.full((1, len(covariates)), self._unit)
        return StratifiedDesign(covariates.stratum, self._n_intercepts, intercept, self._whiten @ within)
