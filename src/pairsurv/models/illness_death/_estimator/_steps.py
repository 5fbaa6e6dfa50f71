"""Three Cox transitions, and the course that they give a patient. Without covariates it is Aalen and Johansen's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._margin import Covariates
from pairsurv.margins._steps import Pull
from pairsurv.models.illness_death._estimator._histories import Patients
from pairsurv.numerics._segments import totals

# The hazard of a step that nobody survives. Its exponential is 0, and differences of its sums stay finite.
_CERTAIN = 800.0
_BLOCK = 500_000  # pairs of a time of illness and a later time
# A mean time in illness is exact up to this many steps of the curve. Past it, the curve is read at so many times.
_MOST_STEPS = 1_000


@dataclass(frozen=True)
class CoxModel:
    """``rows`` are the patients of the third transition. With ``product_limit`` no transition has covariates."""

    data: Sequence[CoxData]
    rows: Ints
    reset: bool
    product_limit: bool

    def fit(self, weights: Floats, start: "CoxEstimate | None" = None) -> "CoxEstimate":
        fits = []
        for k, row_weights in enumerate([weights, weights, weights[self.rows]]):
            if not row_weights @ self.data[k].risk_sets.event > 0:
                raise FitError("A transition has no events.")
            fits.append(Cox(self.data[k], row_weights, None if start is None else start.curves[k]))
        return CoxEstimate(self, fits, len(weights))


@dataclass(frozen=True)
class CoxEstimate:
    model: CoxModel
    curves: Sequence[Cox]
    n: int

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([fit.coefficients for fit in self.curves])

    @property
    def has_maximum(self) -> Bools:
        return np.concatenate([fit.estimable & ~fit.no_maximum for fit in self.curves])

    def influence(self) -> Floats:
        """(k, n): that of the coefficients."""
        first, second, third = (fit.coefficient_influence for fit in self.curves)
        placed = np.zeros((len(third), self.n))
        placed[:, self.model.rows] = third
        return np.vstack([first, second, placed])

    def course(self, patients: Patients, row: int) -> "StepCourse":
        return StepCourse(self, patients, row)


class _Baseline:
    """The jumps (m,) of a transition's baseline hazard in one stratum."""

    def __init__(self, fit: Cox, stratum: int) -> None:
        self.fit = fit
        bounds = fit.risk_sets.strata.bounds
        slots = np.arange(bounds[stratum], bounds[stratum + 1])
        jumps = np.diff(fit.baseline(slots), prepend=0.0)
        self.slots = slots[jumps > 0]
        self.jumps = jumps[jumps > 0]
        self.times = fit.risk_sets.times[self.slots]

    def relative(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """The standardised covariates (p, r) and the relative risks (r,) of r patients."""
        matrix, offset = self.fit.data.standardise(covariates)
        log_risk = self.fit.standardised_coefficients @ matrix + offset
        return matrix[self.fit.estimable], np.exp(np.minimum(log_risk, 200.0))

    def influence(self, in_jumps: Floats, in_coefficients: Floats) -> Floats:
        """(k, rows), from gradients (k, m) and (k, p). Only the sums that depend on this transition are computed."""
        influence = np.zeros((len(in_jumps), len(self.fit.risk_sets.exit)))
        moved = in_jumps.any(axis=1)
        if moved.any():
            in_baseline = -np.diff(in_jumps[moved], axis=1, append=0.0)
            influence[moved] = self.fit.influence_of_pull(Pull(self.slots, in_baseline, in_coefficients[moved]))
        return influence


def _cumulative(jumps: Floats, product_limit: bool) -> tuple[Floats, Floats]:
    """Minus the log survival (m + 1,) at the start and after each jump, and each step's slope (m,) in its jump."""
    if not product_limit:
        return np.append(0.0, jumps.cumsum()), np.ones(len(jumps))
    # If all who are at risk have the event, no change of the weights moves that jump.
    certain = jumps > 1 - 1e-10
    left = np.where(certain, 1.0, 1 - jumps)
    steps = np.where(certain, _CERTAIN, -np.log(left))
    return np.append(0.0, steps.cumsum()), ~certain / left


def _in_steps(in_cumulative: Floats) -> Floats:
    """From a gradient (m + 1,) in a cumulative sum that starts at 0, to that (m,) in its steps."""
    return in_cumulative[:0:-1].cumsum()[::-1]


class StepCourse:
    """A ``Course``. At a time with several kinds of event, those who were already ill die before others fall ill.

    Its gradients are in the patient's jumps of the first two hazards, in the baseline jumps of the third, and in the
    standardised coefficients of the third.
    """

    def __init__(self, estimate: CoxEstimate, patients: Patients, row: int) -> None:
        self._estimate = estimate
        self._patients = patients
        self._row = row
        product_limit = estimate.model.product_limit
        one = np.array([row])
        of_patient = [patients.to_ill.take(one), patients.to_dead.take(one)]
        self._exits = [_Baseline(fit, x.stratum[0]) for fit, x in zip(estimate.curves, of_patient, strict=False)]
        self._relative = [baseline.relative(x) for baseline, x in zip(self._exits, of_patient, strict=True)]
        self._times = np.union1d(self._exits[0].times, self._exits[1].times)
        self._places = [np.searchsorted(self._times, baseline.times) for baseline in self._exits]
        self._jumps = [baseline.jumps * risk for baseline, (_, risk) in zip(self._exits, self._relative, strict=True)]
        leaving = totals(np.concatenate(self._places), np.concatenate(self._jumps), len(self._times))
        cumulative, self._slope = _cumulative(leaving, product_limit)
        self._healthy = np.exp(-cumulative)

        # The chance of falling ill at each onset is that of being healthy before it, times the jump, times a share.
        self._onsets = self._exits[0].times
        total = leaving[self._places[0]]
        share = np.ones(len(total)) if product_limit else special.exprel(-total)
        self._log_share_slope = np.zeros(len(total)) if product_limit else (np.exp(-total) / share - 1) / total
        self._mass_per_jump = self._healthy[self._places[0]] * share
        self._mass = self._mass_per_jump * self._jumps[0]

        covariates = self._after_illness(self._onsets if len(self._onsets) else np.ones(1))
        self._death = _Baseline(estimate.curves[2], covariates.stratum[0])
        self._matrix, self._risk = self._death.relative(covariates)
        self._cumulative, self._death_slope = _cumulative(self._death.jumps, product_limit)
        self._deaths_before = self._deaths_by(self._onsets, self._onsets[:, None])[:, 0]

    def _after_illness(self, onsets: Floats) -> Covariates:
        return self._patients.after_illness(np.full(len(onsets), self._row), onsets)

    def _deaths_by(self, onsets: Floats, times: Floats) -> Ints:
        """(j, l): how many jumps of the third hazard have passed, on its clock, at the later of each onset and time."""
        if self._estimate.model.reset:
            # A difference of two times can fall short of the same duration in the data by a rounding error.
            return np.searchsorted(self._death.times, times * (1 + 1e-12) - onsets[:, None], side="right")
        passed = np.searchsorted(self._death.times, times, side="right")
        return np.broadcast_to(passed, (len(onsets), passed.shape[-1]))

    def _quantity(self, value: float, in_healthy: Floats, in_mass: Floats, in_third: Floats | None = None) -> Floats:
        """From the gradients in the chances of health and of each onset, and in the third hazard."""
        onset_places = self._places[0]
        in_log_mass = in_mass * self._mass
        in_cumulative = -in_healthy * self._healthy
        in_cumulative[onset_places] -= in_log_mass
        in_leaving = _in_steps(in_cumulative) * self._slope
        in_leaving[onset_places] += in_log_mass * self._log_share_slope
        to_ill = in_leaving[onset_places] + in_mass * self._mass_per_jump
        if in_third is None:
            in_third = np.zeros(len(self._death.jumps) + len(self._matrix))
        return np.concatenate([[value], to_ill, in_leaving[self._places[1]], in_third])

    def healthy_values(self, times: Floats) -> Floats:
        return self._healthy[np.searchsorted(self._times, times, side="right")]

    def healthy(self, times: Floats, weights: Floats) -> Floats:
        in_healthy = totals(np.searchsorted(self._times, times, side="right"), weights, len(self._healthy))
        return self._quantity(float(in_healthy @ self._healthy), in_healthy, np.zeros(len(self._mass)))

    def _blocks(self, edges: Floats, times: Floats) -> Iterator[tuple[slice, Ints, Ints, Floats]]:
        """Runs of the onsets between the edges. Each comes with their cells, ``_deaths_by``, and the baseline since."""
        first, last = np.searchsorted(self._onsets, edges[[0, -1]], side="right")
        step = max(1, _BLOCK // len(times))
        for start in range(first, last, step):
            run = slice(start, min(start + step, last))
            before = self._deaths_before[run, None]
            passed = np.maximum(self._deaths_by(self._onsets[run], times), before)
            cell = np.searchsorted(edges, self._onsets[run]) - 1
            yield run, cell, passed, self._cumulative[passed] - self._cumulative[before]

    def ill_values(self, edges: Floats, times: Floats) -> Floats:
        values = np.zeros((len(edges) - 1, len(times)))
        for run, cell, _, since in self._blocks(edges, times):
            np.add.at(values, cell, self._mass[run, None] * np.exp(-self._risk[run, None] * since))
        return values

    def ill_at(self, times: Floats) -> Floats:
        values = np.zeros(len(times))
        for run, _, _, since in self._blocks(np.array([-np.inf, times.max()]), times):
            values += self._mass[run] @ (np.exp(-self._risk[run, None] * since) * (self._onsets[run, None] <= times))
        return values

    def ill(self, edges: Floats, times: Floats, weights: Floats, begun: bool = False) -> Floats:
        """With ``begun``, an illness counts only at the times by which it has begun."""
        in_mass = np.zeros(len(self._mass))
        in_cumulative = np.zeros(len(self._cumulative))
        in_coefficients = np.zeros(len(self._matrix))
        for run, cell, passed, since in self._blocks(edges, times):
            alive = weights[cell] * np.exp(-self._risk[run, None] * since)
            if begun:
                alive *= self._onsets[run, None] <= times
            in_mass[run] = alive.sum(axis=1)
            in_since = -alive * (self._mass[run] * self._risk[run])[:, None]
            in_cumulative += totals(passed.ravel(), in_since.ravel(), len(in_cumulative))
            in_cumulative -= totals(self._deaths_before[run], in_since.sum(axis=1), len(in_cumulative))
            in_coefficients += self._matrix[:, run] @ (in_since * since).sum(axis=1)
        in_third = np.append(_in_steps(in_cumulative) * self._death_slope, in_coefficients)
        return self._quantity(float(in_mass @ self._mass), np.zeros(len(self._healthy)), in_mass, in_third)

    def survival_after(self, onset: float, alive_at: float, time: float) -> Floats:
        onsets = np.array([onset])
        matrix, risk = self._death.relative(self._after_illness(onsets))
        start, stop = self._deaths_by(onsets, np.array([alive_at, time]))[0]
        hazard = risk[0] * (self._cumulative[stop] - self._cumulative[start])
        survival = np.exp(-hazard)
        in_jumps = np.zeros(len(self._death.jumps))
        in_jumps[start:stop] = -survival * risk[0] * self._death_slope[start:stop]
        in_third = np.append(in_jumps, -survival * hazard * matrix[:, 0])
        return self._quantity(survival, np.zeros(len(self._healthy)), np.zeros(len(self._mass)), in_third)

    def mean_times(self, horizon: float) -> tuple[Floats, Floats]:
        steps = np.append(0.0, self._times[self._times < horizon])
        healthy = self.healthy(steps, np.diff(steps, append=horizon))
        steps = np.union1d(self._onsets, self._death.times)
        steps = np.append(0.0, steps[steps < horizon])
        if self._estimate.model.reset or len(steps) > _MOST_STEPS:
            # Half are evenly spaced, and half lie where the events do.
            even = np.linspace(0, horizon, _MOST_STEPS // 2, endpoint=False)
            steps = np.union1d(even, steps[:: 1 + 2 * len(steps) // _MOST_STEPS])
        widths = np.diff(steps, append=horizon)
        return healthy, self.ill(np.array([-np.inf, horizon]), steps + widths / 2, widths[None], begun=True)

    def linearised(self, gradients: Floats) -> Floats:
        """The influence (m, n)."""
        sizes = [len(self._jumps[0]), len(self._jumps[1]), len(self._death.jumps)]
        *in_exits, in_deaths, in_coefficients = np.split(gradients, np.cumsum(sizes), axis=1)
        influence = np.zeros((len(gradients), self._estimate.n))
        for baseline, (matrix, risk), jumps, in_jumps in zip(
            self._exits, self._relative, self._jumps, in_exits, strict=True
        ):
            influence += baseline.influence(in_jumps * risk, np.outer(in_jumps @ jumps, matrix[:, 0]))
        influence[:, self._estimate.model.rows] += self._death.influence(in_deaths, in_coefficients)
        return influence
