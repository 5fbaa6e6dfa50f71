"""What the results of ``kendall`` and ``kendall_matrix`` share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, warn
from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.inference._fit import Bootstrapped
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, outcome
from pairsurv.inference._intervals import IDENTITY, two_sided_p
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.margins._joint_censoring import SCHEMES
from pairsurv.models.kendall._estimator._problem import WEIGHTED
from pairsurv.models.kendall._independence import oakes_z
from pairsurv.models.kendall._taus import Taus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "ipcw": "orderable couples of subjects, weighted by the inverse probability of being so",
    "ipcw-bounded": "orderable couples of subjects, weighted by the inverse probability of being so, and rescaled",
    "oakes": "orderable couples of subjects, unweighted; censoring shrinks it towards 0",
    "brown": "expected scores under Kaplan-Meier margins; biased under censoring unless tau is 0",
    "wang-wells": "the integral of Dabrowska's surface",
}


@dataclass(frozen=True, repr=False, eq=False)
class TauFit(Bootstrapped):
    """A result whose coefficients are several Kendall's taus on one sample."""

    _taus: Taus

    @property
    def method(self) -> str:
        """The estimator."""
        return self._taus.method

    def _influence(self) -> Floats:
        return self._taus.influence(self._frame.weights)

    def follow_up(self) -> pd.DataFrame:
        """How much of the joint distribution each tau rests on.

        For the IPCW methods: both estimates, and ``share``, the estimated share of all couples of subjects that
        follow-up could order. For the others ``share`` is that which it did order, and for ``"wang-wells"``
        ``placed`` is the mass that the surface puts within follow-up.
        """
        return pd.DataFrame([estimate.details for estimate in self._taus.estimates], self._names)

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row a tau, with broom's columns in snake case, and the ``share`` of :meth:`follow_up`.

        Parameters
        ----------
        level : float
            The confidence level.
        exponentiate : bool
            It must be False, since a tau is not a logarithm.
        """
        return super().tidy(level, exponentiate=exponentiate).assign(share=self.follow_up()["share"].to_numpy())

    @cached_property
    def _scores(self) -> Floats:
        """Oakes's z for each tau; NaN if its variance is not positive."""
        return np.array([oakes_z(problem.tested, Units.of(self._frame)) for problem in self._taus.problems])

    def _wald(self, contrasts: Floats, null: Floats, hypothesis: str) -> HypothesisTest:
        for text in self._taus.shares.unlike(contrasts):
            warn(text, DataWarning)
        return super()._wald(contrasts, null, hypothesis)

    def _equality_notes(self) -> list[str]:
        """``test_equality`` for the summary, which repeats a warning and gives none."""
        contrasts = np.diff(np.eye(len(self._names)), axis=0)
        try:
            test = super()._wald(contrasts, np.zeros(len(contrasts)), "equal taus")
        except FitError as error:
            return [f"The groups cannot be compared. {error}"]
        return [f"Wald test of equal taus: {outcome(test)}.", *self._taus.shares.unlike(np.ones((1, len(self._names))))]

    def test_independence(self, term: str | None = None) -> HypothesisTest:
        """Oakes's test that the two times are independent.

        It compares the concordant and the discordant couples of subjects that the data order. It needs no
        weights, so it is the same for every method and valid under every scheme of censoring.

        Parameters
        ----------
        term : str, optional
            The name of a coefficient. Needed only if there are several.
        """
        names = self._coefficients.names
        term = names[0] if term is None and len(names) == 1 else term
        check_choice("term", term, names)
        z = self._scores[names.index(str(term))]
        if np.isnan(z):
            raise FitError("Too few subjects or clusters can be ordered in both times to give the test a variance.")
        hypothesis = f"independence in {term}" if len(names) > 1 else "independence"
        return chi_square_test("Oakes's test", hypothesis, z**2, 1)

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Each tau less each earlier one, with broom's columns. The p-values are not adjusted for their number.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        a, b = np.triu_indices(len(self._names), 1)
        names = self._coefficients.names
        tau = self._coefficients.estimate
        covariance = self._coefficients.variance.covariance
        variance = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
        gap = tau[b] - tau[a]
        se = np.sqrt(np.where(variance > 1e-12 * covariance[a, a], variance, np.nan))
        terms = [f"{names[j]} - {names[i]}" for i, j in zip(a, b, strict=True)]
        for text in self._taus.shares.unlike(np.ones((1, len(names)))):
            warn(text, DataWarning)
        df: Floats | float = np.inf
        if self._corrected:
            df = self._coefficients.variance.df_of(np.eye(len(names))[b] - np.eye(len(names))[a])
        low, high = np.clip(IDENTITY.interval(gap, se, level, df), -2, 2)
        columns = {"term": terms, "estimate": gap, "std_error": se, "statistic": gap / se}
        return pd.DataFrame({**columns, "p_value": two_sided_p(gap / se, df), "conf_low": low, "conf_high": high})

    def test_equality(self) -> HypothesisTest:
        """The Wald test that all the taus are equal."""
        return self._equal_within(np.zeros(len(self._names)), "equal taus")

    def _equal_within(self, block: Floats, hypothesis: str) -> HypothesisTest:
        order = np.argsort(block, kind="stable")
        contrasts = np.diff(np.eye(len(block))[order], axis=0)[np.diff(block[order]) == 0]
        if not len(contrasts):
            raise ArgumentError("There is nothing to compare: that takes several groups, or several endpoints.")
        return replace(self.wald(contrasts), hypothesis=hypothesis)

    @property
    def _schemes(self) -> list[str]:
        return list(dict.fromkeys(problem.scheme for problem in self._taus.problems if problem.scheme))

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row."""
        return self._glance(
            method=self.method,
            censoring=", ".join(self._schemes) or None,
            se_method=self._se_method,
            n_failed=self._n_failed,
        )

    def _summary(self, level: float, tables: dict[str, pd.DataFrame], notes: list[str], **more: str) -> Summary:
        censoring = "; ".join(SCHEMES[scheme] for scheme in self._schemes) or "this method needs no scheme"
        if all(times.event.all() for times in self._frame.times):
            censoring = "none"
        elif self._schemes and self._taus.chosen:
            censoring += ", chosen from the data"
        facts = {
            "Method": f"{self.method}: {_METHODS[self.method]}",
            **more,
            "Censoring": censoring,
            "Ties": "tau-b; a censoring comes after an event at the same time",
            "Errors": f"{self._coefficients.variance.description}; intervals and z on the atanh scale",
        }
        if self._frame.serial:
            facts["Method"] = (
                f"{self.method}: subjects, weighted by the inverse probability of being seen to the horizon"
            )
            facts["Censoring"] = "one follow-up censors the sum of the gaps"
        if self._taus.problems[0].relatives is not None:
            facts["Members"] = "they recur within clusters, so only pairs of different clusters are compared"
        follow_up = self.follow_up()
        if len(self._schemes) > 1:
            follow_up["censoring"] = [problem.scheme for problem in self._taus.problems]
        tables = {
            **tables,
            "Kendall's tau": self._table("tau", level),
            "Follow-up": follow_up,
            "Oakes's test of independence": pd.DataFrame(
                {"z": self._scores, "p": two_sided_p(self._scores)}, self._names
            ),
        }
        if self._frame.serial:  # the horizon leaves no couple out of reach
            del tables["Follow-up"]
        else:
            notes = [*notes, self._follow_up_key()]
        notes = [*notes, *self._taus.cautions, *self._notes()]
        return Summary(self.call, self._sample_facts() | facts, tables, tuple(notes))

    def _follow_up_key(self) -> str:
        if self.method in WEIGHTED:
            return "share: of all couples of subjects, an estimate of those that follow-up was long enough to order."
        key = "share: of all couples of subjects, those that the data order in both times."
        if self.method == "wang-wells":
            key += " placed: the surface's mass within follow-up."
        return key

    def _plot_estimates(self, ax: Axes | None, level: float) -> Axes:
        table = self.tidy(level)
        ax = _plotting.axes(ax, f"Kendall's tau ({self.method})", "")
        position = np.arange(len(table))
        colour = _plotting.next_style(ax)["color"]
        ax.axvline(0.0, color=_plotting.GREY, linewidth=0.8, linestyle="--", zorder=0)
        ax.hlines(position, table["conf_low"], table["conf_high"], color=colour)
        ax.plot(table["estimate"], position, "o", color=colour, gid="curve")
        ax.set_yticks(position, [_plotting.text(name) for name in self._names])
        ax.set_ylim(len(table) - 0.5, -0.5)
        return ax
