"""The intervals and tests of a fit's variance components."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, FitError, check_level
from pairsurv.inference._components import ShareLikelihood, share_region
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._variance import Variance
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._scales import Reported
from pairsurv.numerics._linalg import inverse
from pairsurv.solvers._problem import Dependence


@dataclass(frozen=True)
class Shares:
    """``variance`` is that of the fit's coefficients, which are the shares other than E."""

    method: Method
    variance: Variance

    @property
    def letters(self) -> str:
        return self.method.sample.study.shares

    @cached_property
    def _likelihood(self) -> ShareLikelihood | None:
        """The normal approximation, which at a bound is that of the fit without bounds. None if there are no errors."""
        estimate = self.method.estimate
        variance = self.variance
        unbounded = estimate.point
        if estimate.no_maximum or variance.method == "none":
            return None
        if estimate.pinned.any():
            problem = estimate.problem
            dependence = Dependence(problem.dependence.matrix, problem.pairs.complete)
            free = type(self.method)(self.method.sample, replace(problem, dependence=dependence))
            reported = Reported(free.estimate)
            unbounded = reported.values
            variance = free.errors.variance(free.estimate.gradient(reported.slopes))
        covariance = variance.covariance
        if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance).min() > 0):
            return None
        point = estimate.point
        if point.sum() > 1:
            point = share_region(0, len(point)).nearest(unbounded, inverse(covariance))
        return ShareLikelihood.normal(point, unbounded, covariance, variance.least_df)

    @property
    def has_errors(self) -> bool:
        return self._likelihood is not None

    def table(self, level: float) -> pd.DataFrame:
        check_level(level)
        if self._likelihood is not None:
            return self._likelihood.table(self.letters, level)
        point = self.method.estimate.point
        shares = np.append(point, max(1 - point.sum(), 0.0))
        unknown = dict.fromkeys(["se", "lower", "upper"], np.nan)
        return pd.DataFrame({"component": [*self.letters, "E"], "estimate": shares / shares.sum(), **unknown})

    def test_against(self, kept: str) -> HypothesisTest:
        """The test that only the ``kept`` components are present."""
        if not set(kept) < set(self.letters):
            raise ArgumentError(f"The components {kept}E and {self.letters}E are not nested. Compare their AIC.")
        if self._likelihood is None:
            raise FitError('The test needs standard errors: the fit is at a boundary, or has se="none".')
        absent = np.array([letter not in kept for letter in self.letters])
        test = self._likelihood.test_absent(absent, f"{kept}E against {self.letters}E")
        return replace(test, method="One-sided Wald test", denominator_df=self._likelihood.df)

    def in_tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table of the coefficients, with tests that allow for the bounds."""
        if self._likelihood is None:
            return table
        tests = [self.test_against(self.letters.replace(letter, "")) for letter in self.letters]
        return table.assign(
            statistic=[np.sqrt(test.statistic) for test in tests],
            p_value=[test.p_value for test in tests],
        )


def too_alike(method: Method) -> list[str]:
    """A warning if the shares leave nothing for E."""
    estimate = method.estimate
    letters = method.sample.study.shares
    if not letters or estimate.no_maximum or estimate.point.sum() < 1:
        return []
    return [
        f"The relatives are more alike than any shares of {letters}E allow. heritability() gives the nearest that are "
        'possible, with E = 0. A component or a covariate may be missing; see dependence="0 + relation".'
    ]
