"""The result of ``survdiff``."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pairsurv._types import Floats
from pairsurv.inference._fit import Fit
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, outcome
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.models.survdiff._estimator import LogRank
from pairsurv.models.survdiff._gray import Gray
from pairsurv.saved._changes import KeyEstimate


@dataclass(frozen=True, repr=False, eq=False)
class SurvDiff(Fit):
    """A test of equal survival curves, or of equal cumulative incidences, from :func:`survdiff`.

    Attributes
    ----------
    rho : float
    statistic : float
        The chi-square.
    cause : str or None
        The cause whose incidence Gray's test compares.
    """

    rho: float
    statistic: float
    _estimate: LogRank | Gray
    _covariance: Floats
    _robust: bool
    cause: str | None = None

    @property
    def df(self) -> int:
        """The degrees of freedom: one fewer than the groups, unless some are never at risk together."""
        return int(self._estimate.compared.sum())

    @property
    def p_value(self) -> float:
        """The chance of a larger statistic, if the curves are the same."""
        return self._test.p_value

    @property
    def method(self) -> str:
        """``"log-rank"``, or ``"g-rho"`` if ``rho`` is not 0, or ``"gray"`` if there is a ``cause``."""
        if self.cause is not None:
            return "gray"
        return "g-rho" if self.rho else "log-rank"

    @property
    def _se_method(self) -> str:
        if self._robust:
            return "influence"
        return "hypergeometric" if self.cause is None else "Gray's"

    @property
    def _test(self) -> HypothesisTest:
        if self.cause is not None:
            name = f"Gray's test (rho = {self.rho:g})" if self.rho else "Gray's test"
            return chi_square_test(name, f"equal incidences of {self.cause}", self.statistic, self.df)
        name = f"G-rho test (rho = {self.rho:g})" if self.rho else "Log-rank test"
        return chi_square_test(name, "equal curves", self.statistic, self.df)

    @property
    def _groups(self) -> pd.Index:
        return pd.Index(self._frame.sides[0].encoder.strata, dtype=object)

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        return [("the statistic", float(self.statistic), math.nan)]

    def _record(self) -> Record:
        return replace(super()._record(), robust=self._robust)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the groups' observed less expected events."""
        return pd.DataFrame(self._covariance, self._groups, self._groups, copy=True)

    def tidy(self) -> pd.DataFrame:
        """One row a group: its size ``n``, and its ``observed`` and ``expected`` events, weighted as in the test."""
        size = np.bincount(self._frame.sides[0].design.stratum, self._frame.weights)
        events = {"observed": self._estimate.observed, "expected": self._estimate.expected}
        return pd.DataFrame({"term": self._groups, "n": size, **events}, copy=True)

    def glance(self) -> pd.DataFrame:
        """The counts and the test, as one row."""
        return self._glance(statistic=self.statistic, df=self.df, p_value=self.p_value, rho=self.rho)

    def summary(self) -> Summary:
        """The sample, each group's observed and expected events, and the test."""
        facts = self._sample_facts()
        encoder = self._frame.extras["strata"].encoder
        if encoder.has_strata:
            facts["Strata"] = f"{len(encoder.strata):,}"
        facts["Variance"] = "robust (sandwich)" if self._robust else self._se_method
        if self.cause is not None:
            facts["Cause"] = f"{self.cause}; the table counts its events, and the others compete with it"
        table = self.tidy().drop(columns="term").set_axis(self._groups)
        notes = (f"{self._test.method}: {outcome(self._test)}", *self._frame.notes)
        return Summary(self.call, facts, {"Events by group": table}, notes)
