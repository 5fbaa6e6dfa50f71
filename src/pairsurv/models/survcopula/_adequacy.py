"""The part of a copula fit that asks whether its family is right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pairsurv._errors import FitError
from pairsurv.inference._hypotheses import HypothesisTest, outcome
from pairsurv.inference._parallel import check_run_options
from pairsurv.models.survcopula._base import CopulaBase
from pairsurv.models.survcopula._members import refit
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._nested import within_bb1
from pairsurv.models.survcopula._score_test import score_test
from pairsurv.models.survcopula._shares import Shares
from pairsurv.solvers._scores import of_drift
from pairsurv.solvers._whole_jumps import on_whole_jumps

_MOST_IN_SUMMARY = 20_000  # pairs


def drift_test(method: Method) -> HypothesisTest:
    if method.estimate.problem.whole:
        if method.sample.study.has_entry:
            raise FitError("The test of fit works on pairs, which cannot allow for the entry of a larger cluster.")
        method = refit(method, method.estimate.problem.family)
    estimate = method.estimate
    units = method.errors.units
    family = method.estimate.problem.family
    if not estimate.no_maximum:
        estimate = on_whole_jumps(estimate, units.are_counts)
    if estimate.no_maximum:
        raise FitError(
            "The test of fit needs an estimate inside the family's range, and this one is a boundary value. "
            "See compare_families()."
        )
    # Under negative dependence the pairs lie across the diagonal, and so a drift in that direction is tested too.
    typical = estimate.problem.dependence.matrix[:, estimate.informative]
    typical = np.average(typical, axis=1, weights=estimate.pair_weights[estimate.informative])[:, None]
    across = method.sample.study.has_roles and family.tau(estimate.parameters(typical)).item() < 0
    scores = of_drift(estimate, (1.0, -1.0) if across or not family.is_exchangeable else (1.0,))
    test = score_test(scores, estimate.weights, units, f"the {family.name} family")
    if test is None:
        raise FitError("The test of fit has no variance: there are too few events, clusters or distinct times.")
    return test


@dataclass(frozen=True, repr=False, eq=False)
class FamilyChecks(CopulaBase):
    """Adds the test of fit, and for BB1 the tests of the two families within it."""

    @property
    def rotation(self) -> int:
        """The rotation of the copula, in degrees."""
        return self._method.estimate.problem.family.rotation

    @property
    def _family_title(self) -> str:
        family = self._method.estimate.problem.family
        if self.rotation:
            return f"{family.unrotated_name} rotated by {self.rotation} degrees"
        return family.unrotated_name

    def test_fit(self, seed: int | np.random.Generator | None = None) -> HypothesisTest:
        """Test whether the copula family suits the data. A small p-value says that it does not.

        It is a score test against a copula whose parameter changes with the two times, with a variance that allows
        for the estimated margins. It takes the model of the margins as right. ``plot("crossratio")`` shows where the
        family fails.

        Parameters
        ----------
        seed : int or Generator, optional
            It has no effect, since the test draws no random numbers.

        Returns
        -------
        HypothesisTest
            On 1 degree of freedom, or 2 for a negative dependence between members that can be told apart.

        Examples
        --------
        >>> import pairsurv as ps
        >>> pairs = ps.simulate.copula(400, "gumbel", tau=0.5, censoring=2.0, seed=1)
        >>> for family in ("clayton", "gumbel"):
        ...     print(ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", pairs, family).test_fit())
        Score test of the clayton family
        chi-square = 58.35 on 1 df, p = 2.19e-14
        Score test of the gumbel family
        chi-square = 0.6932 on 1 df, p = 0.405
        """
        check_run_options(seed)
        return self._drift_test

    @cached_property
    def _drift_test(self) -> HypothesisTest:
        return drift_test(self._method)

    @cached_property
    def _shares(self) -> Shares:
        return Shares(self._method, self._coefficients.variance)

    @cached_property
    def _within(self) -> dict[int, HypothesisTest]:
        return within_bb1(self._method)

    def _family_notes(self) -> list[str]:
        notes = [f"{test.method} of {test.hypothesis}: {outcome(test)}" for test in self._within.values()]
        if self._method.estimate.no_maximum or self._se_method == "none":
            return notes
        study = self._method.sample.study
        n_pairs = study.clusters.n_pairs if study.whole else study.pairs.complete.sum()
        if n_pairs > _MOST_IN_SUMMARY:
            return [*notes, "In so large a sample the test of the family's fit is left to test_fit()."]
        try:
            test = self.test_fit()
        except FitError:
            return notes
        advice = '; see plot("crossratio") and compare_families()' if test.p_value < 0.05 else ""
        return [*notes, f"{test.method} of the family's fit: {outcome(test)}{advice}"]

    def _with_edge_tests(self, table: pd.DataFrame) -> pd.DataFrame:
        """``tidy``, in which a z test of a parameter of BB1 would not be valid."""
        for k, test in self._within.items():
            table.loc[len(table) - 2 + k, ["statistic", "p_value"]] = np.sqrt(test.statistic), test.p_value
        return table
