"""A parametric margin before its weights are known."""

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.margins._margin import Covariates, Curves
from pairsurv.margins._parametric import Parametric
from pairsurv.margins._parametric_likelihood import ParametricLikelihood


class ParametricModel(ParametricLikelihood):
    """The likelihood, as a ``MarginModel``."""

    def fit(self, weights: Floats, start: Curves | None = None) -> Parametric:
        if not weights @ (self.seen.event & (self._ends > 0)) > 0:
            raise FitError("A margin has no events.")
        return Parametric(self, weights, start.point if isinstance(start, Parametric) and start.converged else None)

    def with_covariates(self, covariates: Covariates) -> "ParametricModel":
        return ParametricModel(self.seen, covariates, self.distribution.name, self._df, self.n_intercepts)

    def with_knots(self, knots: Floats) -> "ParametricModel":
        return ParametricModel(self.seen, self.covariates, self.distribution.name, self._df, self.n_intercepts, knots)
