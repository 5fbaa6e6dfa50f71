"""The stacked states, and the model's curves over Kaplan-Meier's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models._subjects import subject_names
from pairsurv.models.illness_death._estimator._histories import Patients
from pairsurv.models.illness_death._sample import PatientSample
from pairsurv.models.illness_death._transitions import Estimate
from pairsurv.numerics._segments import totals
from pairsurv.tables._values import Basis, as_factor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = 150
_MOST_GROUPS = 6
_AVERAGED = 60  # kinds of patient in a mean curve


def _grid(sample: PatientSample) -> Floats:
    return np.linspace(0, sample.seen.exit.max(), _TIMES)


def healthy_and_alive(estimate: Estimate, patients: Patients, row: int, times: Floats) -> Floats:
    """(2, l): one patient's progression-free and overall survival."""
    course = estimate.course(patients, row)
    healthy = course.healthy_values(times)
    return np.array([healthy, healthy + course.ill_at(times)])


def _mean_curves(sample: PatientSample, estimate: Estimate, rows: Ints, times: Floats) -> Floats:
    """The same, as a mean over these fitted rows."""
    patients = sample.own_patients()
    chosen, weights = representatives(sample, estimate, rows, _AVERAGED)
    curves = [healthy_and_alive(estimate, patients, row, times) for row in chosen]
    return np.average(curves, axis=0, weights=weights)


def representatives(sample: PatientSample, estimate: Estimate, rows: Ints, most: int) -> tuple[Ints, Floats]:
    """Return one of these rows for each kind of patient, and its weight. Of many kinds, ``most`` stand for all."""
    patients = sample.own_patients()
    third = patients.after_illness(rows, np.full(len(rows), np.median(sample.seen.illness_time[sample.seen.ill])))
    every = (patients.to_ill.take(rows), patients.to_dead.take(rows), third)
    profiles = np.vstack([np.vstack([x.stratum, x.offset, x.matrix]) for x in every])
    _, first, kind = np.unique(profiles, axis=1, return_index=True, return_inverse=True)
    chosen = rows[first]
    weights = totals(kind.ravel(), sample.frame.weights[rows], len(chosen))
    if len(chosen) > most:
        # They are evenly spread by weight over the order of the risks of illness, which matter most.
        middle = np.full(len(chosen), np.median(sample.seen.exit))
        order = np.argsort(estimate.curves[0].cumulative_hazard(middle, patients.to_ill.take(chosen)))
        shares = (np.arange(most) + 0.5) / most
        chosen = chosen[order][np.searchsorted(weights[order].cumsum(), shares * weights.sum())]
        weights = np.ones(most)
    return chosen, weights


def _groups(sample: PatientSample) -> dict[str, Ints]:
    """The rows of each level of the first term, or else of each stratum, if those are few."""
    side = sample.sides[0]
    candidates = []
    for name, value in list(side.variables.items())[:1]:
        if not isinstance(value, Basis):
            factor = as_factor(value).without_unused()
            candidates.append((factor.codes, [f"{name}={level}" for level in factor.labels]))
    candidates.append((side.design.stratum, list(side.encoder.strata)))
    for codes, labels in candidates:
        if len(labels) <= _MOST_GROUPS:
            return {label: np.flatnonzero(codes == k) for k, label in enumerate(labels)}
    return {"": np.arange(len(sample.frame))}


def _kaplan_meier(sample: PatientSample, rows: Ints, overall: bool) -> tuple[Floats, Floats]:
    """The times and values of the usual curve, which dates an illness at the scan that found it."""
    seen = sample.seen
    time = seen.exit
    event = seen.dead
    if not overall:
        has_scans = (seen.ill & seen.uncertain).any()
        event = seen.ill | (seen.dead & (has_scans | ~seen.ended_early))
        time = np.where(event, seen.ill_by, seen.last_healthy)
    sets = RiskSets.build(time[rows], event[rows], entry=None if seen.entry is None else seen.entry[rows])
    return np.maximum(sets.times, 0.0), KaplanMeier(sets, sample.frame.weights[rows]).survival


def stacked_states(ax: Axes | None, sample: PatientSample, estimate: Estimate, newdata: object) -> Axes:
    times = _grid(sample)
    if newdata is None:
        healthy, alive = _mean_curves(sample, estimate, np.arange(len(sample.frame)), times)
    else:
        patients, labels = sample.patients(newdata)
        if len(labels) > 1:
            raise ArgumentError("The states are stacked for one patient. Pass one row of newdata for each ax=.")
        healthy, alive = healthy_and_alive(estimate, patients, 0, times)
    ax = _plotting.axes(ax, "Time", "Probability of the state")
    colours = [_plotting.COLOURS[0], _plotting.COLOURS[4], "#DDDDDD"]
    ax.stackplot(times, healthy, alive - healthy, 1 - alive, labels=["Healthy", "Ill", "Dead"], colors=colours)
    ax.set(xlim=(0, times[-1]), ylim=(0, 1))
    ax.legend(loc="upper right", reverse=True, framealpha=1.0)
    return ax


def survival_curves(ax: Axes | None, sample: PatientSample, estimate: Estimate, newdata: object, overall: bool) -> Axes:
    times = _grid(sample)
    ax = _plotting.axes(ax, "Time", "Overall survival" if overall else "Progression-free survival")
    if newdata is None:
        for name, rows in _groups(sample).items():
            colour = _draw(ax, times, _mean_curves(sample, estimate, rows, times)[int(overall)], name or "Model")
            ax.plot(*_kaplan_meier(sample, rows, overall), drawstyle="steps-post", color=colour, lw=0.8, alpha=0.7)
        ax.plot([], [], color=_plotting.GREY, linewidth=0.8, label="Kaplan-Meier")
    else:
        patients, labels = sample.patients(newdata)
        for row, name in enumerate(subject_names(labels)):
            _draw(ax, times, healthy_and_alive(estimate, patients, row, times)[int(overall)], name)
    _plotting.probability_axis(ax)
    _plotting.legend(ax)
    return ax


def _draw(ax: Axes, times: Floats, values: Floats, label: str) -> str:
    style = _plotting.next_style(ax)
    ax.plot(times, values, label=_plotting.text(label) or None, **style)
    return str(style["color"])
