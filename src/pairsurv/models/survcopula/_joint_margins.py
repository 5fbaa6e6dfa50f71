"""The margins of a joint fit, as results like those of ``survfit``, ``coxph`` and ``survreg``.

A margin's ``plot``, ``tidy``, ``quantile`` and ``summary`` need standard errors along a whole curve, which would take a
solve at every event time. So they solve at no more than 1,000,000 divided by n event times, though at 64 or more, and
in between they interpolate the ratio of the variance to Greenwood's. On 600 pairs, the tests hold that to 2% of the
standard error from the information; for the sandwich it is rougher. The estimates themselves, and the errors of
``predict``, are never interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._hypotheses import outcome
from pairsurv.inference._intervals import survival_columns
from pairsurv.inference._joint_survival import in_blocks
from pairsurv.inference._summary import Summary
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Covariates
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.margins._steps import HazardTerm
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models.coxph._base import ProportionalHazardsFit
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.survcopula._method import Errors
from pairsurv.models.survcopula._variances import Robust
from pairsurv.models.survfit._contrast import CurveValues, Points
from pairsurv.models.survfit._result import SurvFit
from pairsurv.models.survreg._result import Estimation, SurvRegFit, coefficients_of
from pairsurv.saved._changes import KeyEstimate, on_curves
from pairsurv.solvers._estimate import HazardSlopes
from pairsurv.solvers._joint import Joint
from pairsurv.solvers._jumps._margin import JumpCurves

# A variance costs a solve over all pairs. A whole curve gets WHOLE_CURVE_WORK / pairs of them, and at least
# FEWEST_EXACT; between those, variances are interpolated.
WHOLE_CURVE_WORK = 1_000_000
FEWEST_EXACT = 64


@dataclass(frozen=True)
class JointSource:
    """One margin's place in the joint fit."""

    estimate: Joint
    which: int
    errors: Errors
    pairs: Frame
    notes: tuple[str, ...]  # what is wrong with the joint fit

    @property
    def margin(self) -> JumpCurves:
        margin = self.estimate.margins[self.which]
        assert isinstance(margin, JumpCurves)
        return margin

    @property
    def facts(self) -> dict[str, str]:
        method = f"maximum likelihood, jointly with a {self.estimate.problem.family.name} copula"
        if self.estimate.problem.first_stage is not None:
            method += ", given the other margin's own fit"
        return {"Method": method, "Errors": self.errors.description + self.errors.units.correction}

    def coefficient_gradient(self) -> Floats:
        margin = self.margin
        return np.where(
            margin.estimable[:, None], self.estimate.gradient_in(margin.span, margin.to_coefficients), np.nan
        )

    @property
    def _most_exact(self) -> int:
        return max(WHOLE_CURVE_WORK // len(self.pairs), FEWEST_EXACT)

    def columns(self, level: float, conf_type: str, whole: bool, terms: Sequence[HazardTerm]) -> dict[str, Floats]:
        """With ``whole``, the slots are those of whole curves, in order."""
        if whole and len(terms) == 1:
            variance = self._along_curves(terms[0])
        elif whole and len(terms[0].slots) > self._most_exact:
            raise ArgumentError(
                "In a joint fit of this size, the errors of a whole curve along a path of covariates would take too "
                "long. Use predict() at chosen times."
            )
        else:
            variance = self._variances(terms)
        survival = np.exp(-self.margin.total_hazard(terms))
        return survival_columns(survival, survival * np.sqrt(variance), level, conf_type, self.errors.units.most_df)

    def _variances(self, terms: Sequence[HazardTerm]) -> Floats:
        """Of the cumulative hazards."""

        def block(span: slice) -> Floats:
            rows = np.arange(n_times)[span]
            slopes = []
            for term in terms:
                sign, slots, covariates = term.take(rows)
                times = self.margin.risk_sets.times[slots]
                slopes.append(HazardSlopes(self.which, times, covariates, np.full(len(rows), sign)))
            return self.errors.variances(self.estimate.gradient(np.zeros((len(rows), size)), slopes))

        size = len(self.estimate.point)
        n_times = len(terms[0].slots)
        return in_blocks(n_times, 4 * len(self.pairs), block)

    def _standardised_gradient(self) -> Floats:
        """The gradient of each standardised coefficient."""
        return self.estimate.gradient_in(self.margin.span, np.eye(self.margin.estimable.sum()))

    @cached_property
    def _known_moments(self) -> dict[bytes, Floats]:
        return {}

    def _baseline_moments(self, slots: Ints) -> Floats:
        """(1 + p, m): the baseline's variance at each slot, and its covariances with the standardised coefficients."""
        margin = self.margin
        sets = margin.risk_sets

        def block(span: slice) -> Floats:
            own = slots[span]
            slopes = HazardSlopes(self.which, sets.times[own], margin.at_centre(sets.stratum[own]), np.ones(len(own)))
            of_baseline = self.estimate.gradient(np.zeros((len(own), len(self.estimate.point))), [slopes])
            gradient = np.vstack([of_baseline, self._standardised_gradient()])
            covariance = self.errors.covariance(gradient)[:, : len(own)]
            return np.vstack([np.diag(covariance), covariance[len(own) :]])

        key = slots.tobytes()
        if key not in self._known_moments:
            self._known_moments[key] = in_blocks(len(slots), 4 * len(self.pairs), block)
        return self._known_moments[key]

    @cached_property
    def _coefficient_covariance(self) -> Floats:
        """That of the standardised coefficients."""
        return self.errors.covariance(self._standardised_gradient())

    def _from_baseline(self, term: HazardTerm) -> Floats:
        """What ``_variances`` gives. A hazard is the baseline times a risk, so all subjects share their solves."""
        _, slots, covariates = term
        margin = self.margin
        # The correction for few clusters is each quantity's own, and does not carry over to their sums.
        if self.errors.units.corrected or not margin.estimable.any():
            return self._variances([term])
        moments = self._baseline_moments(slots)
        baseline = np.where(margin.layout.exhausted[slots], 0.0, margin.baseline[slots])
        slopes = margin.layout.covariates(covariates)[0] * baseline
        of_coefficients = np.sum(slopes * (2 * moments[1:] + self._coefficient_covariance @ slopes), axis=0)
        return margin.risk(covariates) ** 2 * np.maximum(moments[0] + of_coefficients, 0.0)

    def _along_curves(self, term: HazardTerm) -> Floats:
        _, slots, covariates = term
        layout = self.margin.layout
        variances = np.zeros(len(slots))
        guide = KaplanMeier(
            layout.risk_sets, self.estimate.problem.clusters.row_weights(self.which, self.pairs.weights)
        )
        greenwood = guide.greenwood()[slots]
        most = self._most_exact
        for stratum in np.unique(covariates.stratum):
            rows = np.flatnonzero((covariates.stratum == stratum) & (greenwood > 0))
            _, first, step = np.unique(layout.position[slots[rows]], return_index=True, return_inverse=True)
            exact = np.arange(len(first))
            if len(first) > most:
                # The ratio to Greenwood's variance changes slowly, but for the two ends, where these crowd.
                middle = np.linspace(0, len(first) - 1, most // 2)
                ends = np.geomspace(1, len(first) / 2, most // 4)
                exact = np.unique(np.concatenate([middle, ends, len(first) - 1 - ends]).astype(np.intp))
            chosen = rows[first[exact]]
            if len(chosen):
                ratio = self._from_baseline(term.take(chosen)) / greenwood[chosen]
                variances[rows] = np.interp(step, exact, ratio) * greenwood[rows]
        return variances


@dataclass(frozen=True, repr=False, eq=False)
class JointSurvFit(SurvFit):
    """A marginal curve of ``survcopula(method="spmle")``, with the methods of a Kaplan-Meier curve."""

    _source: JointSource

    _title = "nonparametric"

    @property
    def method(self) -> str:
        """``"spmle"``."""
        return "spmle"

    @property
    def _se_method(self) -> str:
        return self._source.errors.method

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        groups = self._frame.sides[0].encoder.strata
        stratum = np.repeat(np.arange(len(groups)), len(times))
        covariates = Covariates(np.zeros((0, len(stratum))), np.zeros(len(stratum)), stratum)
        hazards = self._source.margin.cumulative_hazard(np.tile(times, len(groups)), covariates)
        return on_curves(groups, times, np.exp(-hazards).reshape(len(groups), len(times)))

    def _hazard_se(self) -> Floats:
        table = self.tidy()
        return (table["std_error"] / table["estimate"]).to_numpy()

    @property
    def _corrected(self) -> bool:
        return self._source.errors.units.corrected

    def _columns(self, level: float, slots: Ints, covariates: object = None, whole: bool = True) -> dict[str, Floats]:
        groups = Covariates(np.zeros((0, len(slots))), np.zeros(len(slots)), self._risk_sets.stratum[slots])
        return self._source.columns(level, self._conf_type, whole, [HazardTerm(1.0, slots, groups)])

    def _values(self, points: Points) -> CurveValues:
        source = self._source
        slots = points.slots
        size = len(slots)
        covariates = Covariates(np.zeros((0, size)), np.zeros(size), self._risk_sets.stratum[slots])
        survival = np.exp(-source.margin.hazard(slots, covariates))
        slopes = HazardSlopes(source.which, self._risk_sets.times[slots], covariates, -survival)
        gradient = source.estimate.gradient(np.zeros((size, len(source.estimate.point))), [slopes])
        influence = source.estimate.influence_of(gradient)
        variance = source.errors.variance(gradient)
        return CurveValues(points, survival, influence, source.errors.units, source.pairs.index, variance)

    def predict(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Survival at ``times``, as :meth:`SurvFit.predict` gives it.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        """
        return self._predict(partial(self._columns, level, whole=False), times, newdata)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each observed time. ``cumhaz`` sums the curve's own discrete hazards.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        margin = self._source.margin
        observed = np.isfinite(self._risk_sets.times)
        before = np.roll(margin.baseline, 1)
        after = margin.baseline
        fall = np.subtract(before, after, out=np.zeros(len(after)), where=observed & (before < np.inf))
        return super().tidy(level).assign(cumhaz=self._risk_sets.strata.cumsum(-np.expm1(fall))[observed])

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and each curve's median.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        plain = super().summary(level)
        (table,) = plain.tables.values()
        facts = self._sample_facts() | self._source.facts
        notes = (*self._source.notes, *plain.notes)
        return Summary(self.call, facts | {"Intervals": self._conf_type}, {"Marginal survival": table}, notes)


@dataclass(frozen=True, repr=False, eq=False)
class JointCoxFit(ProportionalHazardsFit):
    """A Cox margin of ``survcopula(method="spmle")``. It has no partial likelihood, and no checks that rest on one."""

    _source: JointSource

    _title = "Cox"

    @property
    def method(self) -> str:
        """``"spmle"``."""
        return "spmle"

    @property
    def _curves(self) -> JumpCurves:
        return self._source.margin

    def _influence(self) -> Floats:
        return self._source.estimate.influence_of(self._source.coefficient_gradient())

    def influence(self) -> pd.DataFrame:
        """The derivative of each coefficient (columns) in the weight of each pair."""
        influence = self._source.errors.units.in_case_weights(self._influence())
        return pd.DataFrame(influence.T, self._source.pairs.index, self._names, copy=True)

    def residuals(self, type: str = "martingale") -> pd.Series | pd.DataFrame:
        """``"dfbeta"``: each pair's influence times its weight. A joint fit has no martingale residuals."""
        check_choice("type", type, ("martingale", "dfbeta"))
        if type == "martingale":
            raise ArgumentError(
                "In a joint fit a member's hazard depends on its partner, so the margin has no martingale residuals. "
                'Use type="dfbeta", or fit the margin alone with coxph().'
            )
        return self.influence().mul(self._source.errors.units.case_weights, axis=0)

    def _columns(
        self, level: float, conf_type: str, robust: bool, whole: bool, terms: Sequence[HazardTerm]
    ) -> dict[str, Floats]:
        source = self._source
        if robust:
            source = replace(source, errors=Robust(source.estimate, source.errors.units))
        return source.columns(level, conf_type, whole, terms)

    def glance(self) -> pd.DataFrame:
        """The counts and the Wald test of no effects, as one row. The log likelihood is the copula fit's."""
        wald = self._wald_of_no_effects()
        converged = not (self._source.notes or self._curves.no_maximum.any())
        return self._glance(statistic_wald=wald.statistic, p_value_wald=wald.p_value, df=wald.df, converged=converged)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the coefficients with their hazard ratios, and the Wald test.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        facts = self._sample_facts() | {"Ties": "exact, as for grouped times", **self._source.facts}
        tests = [f"Wald test: {outcome(self._wald_of_no_effects())}"] if len(self._names) else []
        return Summary(self.call, facts, self._ratio_tables(level), (*tests, *self._source.notes, *self._problems()))


# Programs written against the release that made these margins Cox fits may test for that class.
CoxFit.register(JointCoxFit)


def step_result(call: str, frame: Frame, source: JointSource) -> MarginFit:
    margin = source.margin
    errors = source.errors
    if margin.layout.data is None:
        counts = KaplanMeier(margin.risk_sets, frame.weights)
        return JointSurvFit(call, frame, counts, "log", errors.method == "influence", source)
    variance = errors.variance(source.coefficient_gradient())
    return JointCoxFit(call, frame, Coefficients(frame.sides[0].design.names, margin.coefficients, variance), source)


def parametric_result(call: str, frame: Frame, source: JointSource) -> SurvRegFit:
    estimate = source.estimate
    errors = source.errors
    curves = source.estimate.margins[source.which]
    assert isinstance(curves, ParametricCurves)
    covariance = errors.covariance(estimate.gradient_in(curves.span, np.eye(len(curves.point))))
    joint = f", fitted with a {estimate.problem.family.name} copula"
    influence = partial(_influence_of, estimate, curves.span)
    estimation = Estimation(curves, covariance, influence, errors.units, source.pairs.index, joint, source.notes)
    variance = errors.variance(estimate.gradient_in(curves.span, curves.model.to_user))
    return SurvRegFit(call, frame, coefficients_of(frame, curves, variance), estimation)


def _influence_of(estimate: Joint, span: slice, slopes: Floats) -> Floats:
    return estimate.influence_of(estimate.gradient_in(span, slopes))
