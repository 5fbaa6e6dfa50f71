"""The result of ``coxph``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, check_flag, check_level, silenced, warn
from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.display._panels import Groups, Labels, Panels
from pairsurv.formula._design import Design
from pairsurv.frames._frame import Frame
from pairsurv.inference._anova import nesting_contrasts
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, outcome, score_statistic
from pairsurv.inference._intervals import SURVIVAL_SCALES, survival_columns
from pairsurv.inference._joint_survival import in_blocks
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._cox import Cox
from pairsurv.margins._steps import HazardTerm
from pairsurv.models._subjects import covariates_of
from pairsurv.models.coxph import _zph
from pairsurv.models.coxph._base import ProportionalHazardsFit
from pairsurv.models.coxph._concordance import concordance, risk_ranks
from pairsurv.models.coxph._scores import Scores
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._segments import centred_within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12


def cox_result(call: str, frame: Frame, estimate: Cox, robust: bool | str | None = None) -> CoxFit:
    if Units.of(frame).wants_robust(robust):
        units = replace(Units.of(frame, rows_are_units=True), corrected=robust == "corrected")
        variance = Variance.sandwich(units, estimate.coefficient_influence, "robust (sandwich)")
        variance = variance.unless_vanished(1e-12 * np.diag(estimate.model_covariance))
    else:
        variance = Variance("information", estimate.model_covariance, "from the information matrix")
    # The sandwich of an infinite coefficient is small, and would pass for precision.
    coefficients = Coefficients(
        frame.sides[0].design.names, estimate.coefficients, variance.without(estimate.no_maximum)
    )
    return CoxFit(call, frame, coefficients, estimate)


@dataclass(frozen=True, repr=False, eq=False)
class CoxFit(ProportionalHazardsFit):
    """A Cox model, from :func:`coxph`. The coefficients are log hazard ratios.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.coxph("Surv(time, status) ~ rx + cluster(litter)", ps.datasets.load("rats"))
    >>> fit.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2)
      term  estimate  conf_low  conf_high
    0   rx      2.04       1.2       3.47
    """

    _estimate: Cox

    @property
    def method(self) -> str:
        """``"partial-likelihood"``."""
        return "partial-likelihood"

    @property
    def _curves(self) -> Cox:
        return self._estimate

    @property
    def _title(self) -> str:
        return f"Cox ({self._estimate.data.ties.capitalize()} ties)"

    def _record(self) -> Record:
        def curve(times: Floats, rows: Design) -> tuple[Floats, Floats]:
            slots = self._risk_sets.locate(times, rows.stratum)
            with silenced(DataWarning):
                values = self._columns(0.95, "log", False, True, [HazardTerm(1.0, slots, covariates_of(rows))])
            return values["estimate"], values["se"]

        ties = self._estimate.data.ties
        no_maximum = self._estimate.no_maximum
        return replace(super()._record(), robust=self._robust, ties=ties, no_maximum=no_maximum, curve=curve)

    @property
    def _robust(self) -> bool:
        return self._coefficients.variance.method == "influence"

    @property
    def _units(self) -> Units:
        return replace(Units.of(self._frame, rows_are_units=self._robust), corrected=self._corrected)

    @property
    def _weights_are_unlike_counts(self) -> bool:
        """Whether these are sampling weights on a scale at which a formula for counts is far off."""
        weights = self._frame.weights
        return self._robust and not self._units.are_counts and not 0.4 < np.average(weights, weights=weights) < 2.5

    def _influence(self) -> Floats:
        return self._estimate.coefficient_influence

    def residuals(self, type: str = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals, as in R.

        Parameters
        ----------
        type : {"martingale", "score", "dfbeta", "schoenfeld", "scaledsch"}
            ``"score"`` is the derivative of the score in each row's weight, and ``"dfbeta"`` is the influence times the
            weight. The last two have a row for each event, by stratum and then by time, which is their index. A scaled
            residual estimates the coefficient at that time.
        """
        check_choice("type", type, ("martingale", "score", "dfbeta", "schoenfeld", "scaledsch"))
        if type == "dfbeta":
            return self.influence().mul(self._units.case_weights, axis=0)
        if type == "martingale":
            return pd.Series(self._estimate.martingale_residuals, self._frame.index, name=type)
        scores = self._scores()
        if type == "score":
            values = np.full((self.n, len(self._names)), np.nan)
            values[:, self._estimate.estimable] = scores.influence().T * scores.scale
            return pd.DataFrame(values, self._frame.index, self._names)
        residuals = scores.schoenfeld * scores.scale[:, None]
        if type == "scaledsch":
            step = scores.weights.sum() * inverse(scores.information()) @ scores.schoenfeld
            residuals = (scores.beta[:, None] + step) / scores.scale[:, None]
        order = np.argsort(self._risk_sets.exit[scores.rows] * self.n + scores.rows)
        values = np.full((len(order), len(self._names)), np.nan)
        values[:, self._estimate.estimable] = residuals.T[order]
        return pd.DataFrame(values, pd.Index(self._frame.times[0].time[scores.rows[order]], name="time"), self._names)

    def _scores(self) -> Scores:
        if not self._estimate.estimable.any():
            raise FitError("The model has no coefficient, so there is no effect to follow over time.")
        if self._estimate.no_maximum.any():
            raise FitError("A coefficient may be infinite, so its residuals mean nothing. Drop or merge that term.")
        return Scores(self._estimate, self._frame.weights)

    @property
    def _score_units(self) -> Units | None:
        """A score test is bounded by the number of its clusters, and takes no correction for few."""
        return replace(self._units, corrected=False) if self._robust else None

    def zph(self, transform: str = "km", *, terms: bool = True) -> pd.DataFrame:
        """Test proportional hazards, against coefficients that are linear in a function of time.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            That function. ``"km"`` is one less the Kaplan-Meier curve, which no late event can dominate.
        terms : bool
            False gives a row to each coefficient, in place of each term.

        Returns
        -------
        DataFrame
            A row for each term and then ``GLOBAL``. ``statistic, df, p_value`` are those of R's ``cox.zph``, which
            takes the rows to be independent and the weights to be counts. A fit with robust errors also has
            ``statistic_robust, p_value_robust``, which allow for its clusters and sampling weights.

        References
        ----------
        Grambsch and Therneau (1994), Biometrika 81, 515-526.

        Examples
        --------
        >>> import pairsurv as ps
        >>> ps.coxph("Surv(x2, d2) ~ rx + node4", ps.datasets.load("colon")).zph().round(3)
                statistic  df  p_value
        rx          1.880   2    0.391
        node4       5.759   1    0.016
        GLOBAL      7.512   3    0.057
        """
        check_flag("terms", terms)
        frame = self._frame
        scores = self._scores()
        when = _zph.transformed(frame.times[0], self._risk_sets, scores.rows, transform)
        labels = _zph.term_of_each_column(frame.sides[0]) if terms else self._names
        # R's statistic grows in proportion to the weights.
        if self._weights_are_unlike_counts:
            warn(
                "statistic and p_value read the weights as counts, as R does, and for these sampling weights they are "
                "far off. Use statistic_robust and p_value_robust.",
                DataWarning,
            )
        return _zph.zph_table(scores, when, list(compress(labels, self._estimate.estimable)), self._score_units)

    def concordance(self, level: float = 0.95) -> pd.DataFrame:
        """Harrell's C: of two rows of one stratum, the chance that the one to fail first has the higher fitted risk.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            One row of ``estimate, se, lower, upper``. The error allows for clusters. As in R, it takes the
            coefficients as known.

        Examples
        --------
        >>> import pairsurv as ps
        >>> ps.coxph("Surv(x2, d2) ~ rx + node4", ps.datasets.load("colon")).concordance().round(3)
                     estimate     se  lower  upper
        concordance     0.627  0.013  0.601  0.653
        """
        check_level(level)
        covariates = covariates_of(self._frame.sides[0].design)
        units = self._units
        ranks = risk_ranks(self._estimate.coefficients, covariates)
        estimate, influence = concordance(self._risk_sets, covariates.stratum, ranks, self._frame.weights)
        value = np.array([estimate])
        se = np.sqrt(units.variances(influence[None]))
        se[se < 1e-14] = 0.0
        lower, upper = SURVIVAL_SCALES["logit"].interval(value, se, level, units.df(influence[None]))
        return pd.DataFrame({"estimate": value, "se": se, "lower": lower, "upper": upper}, index=["concordance"])

    def plot(
        self,
        kind: str = "survival",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        newdata: object = None,
        conf_int: bool = True,
        level: float = 0.95,
        term: str | None = None,
        transform: str = "km",
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : {"survival", "event", "zph"}
            The curves of :meth:`predict`, or one minus them. ``"zph"`` is a coefficient over time: its scaled
            Schoenfeld residuals, a spline through them, and the fitted constant as a dashed line.
        ax, newdata, conf_int, level
        term : str, optional
            For ``"zph"``, the name of a coefficient. By default each has a panel, and the first is returned.
        transform : str
            For ``"zph"``, the scale of time, as in :meth:`zph`.
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("survival", "event", "zph"))
        if kind != "zph":
            return super().plot(
                kind, ax, newdata=newdata, conf_int=conf_int, level=level, groups=groups, labels=labels, panels=panels
            )
        if groups is not None or labels is not None or panels or isinstance(ax, Sequence | np.ndarray):
            raise ArgumentError('kind="zph" takes one ax, and none of groups, labels and panels. Choose with term=.')
        check_level(level)
        (times,) = self._frame.times
        scores = self._scores()
        names = list(self._names[self._estimate.estimable])
        shown = names if term is None else [term]
        check_choice("term", shown[0] if len(shown) <= (_MOST_PANELS if ax is None else 1) else None, names)
        when = _zph.transformed(times, self._risk_sets, scores.rows, transform)
        axes = _plotting.panels(len(shown), max(4.2, 2.2 * len(shown))) if ax is None else [ax]
        for name, panel in zip(shown, axes, strict=True):
            _plotting.axes(panel, times.name, "Log hazard ratio").set_title(_plotting.text(name), size="medium")
            units = self._units if self._robust else None
            _zph.draw(
                panel, scores, times.time[scores.rows], when, names.index(name), units, level if conf_int else None
            )
        return axes[0]

    def _columns(
        self, level: float, conf_type: str, robust: bool, whole: bool, terms: Sequence[HazardTerm]
    ) -> dict[str, Floats]:
        estimate = self._estimate
        size = len(terms[0].slots)

        def from_influence(block: slice) -> Floats:
            rows = np.arange(size)[block]
            influence = np.zeros((len(rows), self.n))
            for term in terms:
                sign, slots, covariates = term.take(rows)
                influence += estimate.influence(slots, sign * np.eye(len(rows)), covariates)
            return self._units.variances(influence)

        if robust or self._corrected or self._units.selection is not None:
            variance = in_blocks(size, max(self.n, 2000), from_influence)
        else:
            variance = estimate.hazard_variance(terms, self._coefficients.variance.covariance)
            if self._weights_are_unlike_counts and self._frame.weight_type != "counts":
                warn(
                    "The errors of a Cox curve read the weights as counts, as R does, and for sampling weights of this "
                    "size they are far off. Use predict(robust=True), or divide the weights by their mean.",
                    DataWarning,
                )
        survival = np.exp(-estimate.total_hazard(terms))
        return survival_columns(
            survival, survival * np.sqrt(variance), level, conf_type, self._coefficients.variance.least_df
        )

    def _overall_tests(self) -> dict[str, HypothesisTest]:
        estimate = self._estimate
        size = int(self._estimate.estimable.sum())
        null, fitted = estimate.log_likelihoods
        return {
            "Likelihood ratio": chi_square_test("Likelihood ratio", "no effects", 2 * (fitted - null), size),
            "Wald": self._wald_of_no_effects(),
            "Score": chi_square_test("Score", "no effects", estimate.score_statistic, size),
        }

    @cached_property
    def _robust_score(self) -> HypothesisTest:
        units = self._score_units
        size = int(self._estimate.estimable.sum())
        statistic = np.nan
        # With no more clusters than coefficients, the statistic is their number whatever the data.
        if units is not None and 0 < size < units.n_clusters:
            scores = Scores(self._estimate, self._frame.weights, null=True)
            usual = np.diag(scores.information()) * scores.weights.mean()
            statistic = score_statistic(scores.score(), units.covariance(scores.influence()), usual)
        return chi_square_test("Robust score", "no effects", statistic, size)

    def glance(self) -> pd.DataFrame:
        """The counts, the log partial likelihood, AIC and the tests of no effects, as one row.

        A fit with robust errors also has the robust score test, as ``statistic_robust`` and ``p_value_robust``.
        """
        log_lik = self._estimate.log_likelihoods[1]
        size = int(self._estimate.estimable.sum())
        tests: dict[str, float] = {}
        for name, test in zip(("log", "wald", "sc"), self._overall_tests().values(), strict=True):
            tests |= {f"statistic_{name}": test.statistic, f"p_value_{name}": test.p_value}
        converged = not self._estimate.no_maximum.any()
        row = self._glance(**tests, df=size, log_lik=log_lik, aic=2 * (size - log_lik), converged=converged)
        if not self._robust:
            return row
        return row.assign(statistic_robust=self._robust_score.statistic, p_value_robust=self._robust_score.p_value)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the coefficients with their hazard ratios, and the tests of no effects.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        facts = {
            "Ties": self._estimate.data.ties.capitalize(),
            "Errors": self._coefficients.variance.description,
        }
        encoder = self._frame.sides[0].encoder
        if encoder.has_strata:
            facts = {"Strata": f"{len(encoder.strata):,}", **facts}
        notes = []
        if self._estimate.estimable.any():
            notes = [f"{name} test: {outcome(test)}" for name, test in self._overall_tests().items()]
            if self._robust:
                notes.append(f"Robust score test: {outcome(self._robust_score)}")
                notes.append("Of these, only the Wald and robust score tests allow for clusters and sampling weights.")
        notes += [*self._problems(), *self._notes()]
        return Summary(self.call, self._sample_facts() | facts, self._ratio_tables(level), tuple(notes))

    def _compare(self, other: CoxFit) -> HypothesisTest:
        a = self._frame.sides[0].design
        b = other._frame.sides[0].design
        same = np.array_equal(a.stratum, b.stratum) and np.array_equal(a.offset, b.offset)
        if not same or self._estimate.data.ties != other._estimate.data.ties:
            raise ArgumentError("The fits differ in their strata, offset or ties, so they are not nested.")
        contrasts = nesting_contrasts(other._within_strata(), self._within_strata())
        hypothesis = f"~ {other._frame.sides[0].text} against ~ {self._frame.sides[0].text}"
        if self._robust:
            keep = self._estimate.estimable
            return self._wald(contrasts @ np.eye(len(keep))[keep], np.zeros(len(contrasts)), hypothesis)
        gain = self._estimate.log_likelihoods[1] - other._estimate.log_likelihoods[1]
        return chi_square_test("Likelihood-ratio test", hypothesis, 2 * gain, len(contrasts))

    def _within_strata(self) -> Floats:
        """The estimable columns less their strata's means, which the baselines absorb."""
        design = self._frame.sides[0].design
        return centred_within(design.stratum, design.matrix[self._estimate.estimable])
