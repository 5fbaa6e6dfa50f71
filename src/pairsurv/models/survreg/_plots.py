"""A parametric fit's curves, alone or over the nonparametric estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pairsurv._errors import DataWarning, silenced
from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.models.survfit._call import survfit
from pairsurv.tables._values import Basis, as_factor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 6
_AVERAGED = 300  # rows of a group


def grid(frame: Frame, curves: ParametricCurves) -> Floats:
    entry = frame.times[0].entry
    return np.linspace(0.0 if entry is None else entry.min(), curves.last_times.max(), 200)


def smooth_curve(ax: Axes, times: Floats, values: pd.DataFrame, label: str, event: bool) -> str:
    style = _plotting.next_style(ax)
    values = 1 - values if event else values
    ax.plot(times, values["estimate"], label=_plotting.text(label) or None, **style)
    if "lower" in values:
        ax.fill_between(
            times, values["lower"], values["upper"], color=style["color"], alpha=_plotting.BAND_OPACITY, linewidth=0
        )
    return str(style["color"])


def _groups(frame: Frame) -> dict[str, Ints]:
    """The rows of each combination of strata and covariates, if those are few; and otherwise of each stratum."""
    side = frame.sides[0]
    columns = [(side.design.stratum, side.encoder.strata)]
    if not any(isinstance(value, Basis) for value in side.variables.values()):
        factors = {name: as_factor(value) for name, value in side.variables.items()}
        if np.unique([side.design.stratum, *(x.codes for x in factors.values())], axis=1).shape[1] <= _MOST_GROUPS:
            columns += [(x.codes, tuple(f"{name}={level}" for level in x.labels)) for name, x in factors.items()]
    distinct, group = np.unique([codes for codes, _ in columns], axis=1, return_inverse=True)
    groups = {}
    for k, combination in enumerate(distinct.T):
        parts = [labels[code] for code, (_, labels) in zip(combination, columns, strict=True)]
        groups[", ".join(filter(None, parts))] = np.flatnonzero(group.ravel() == k)
    return groups


def over_the_data(ax: Axes, frame: Frame, curves: ParametricCurves, event: bool) -> None:
    """In each group, the model's mean curve from the first entry on, and the nonparametric one."""
    (seen,) = frame.times
    covariates = curves.model.covariates
    ends = {"lower": seen.time, "upper": seen.upper, "status": seen.event, "entry": seen.entry, "weight": frame.weights}
    table = pd.DataFrame({name: x for name, x in ends.items() if x is not None})
    response = 'lower, upper, type = "interval2"' if seen.has_intervals else "lower, status"
    if seen.entry is not None:
        response += ", entry = entry"
    for name, rows in _groups(frame).items():
        if seen.entry is not None:
            rows = rows[(seen.time > seen.entry)[rows] | seen.event[rows]]
        times = grid(frame, curves)
        first = 0.0 if seen.entry is None else seen.entry[rows].min()
        times = np.append(first, times[times > first])
        some = rows[:: 1 + len(rows) // _AVERAGED]
        hazards = curves.cumulative_hazard(
            np.tile(times, len(some)), covariates.take(np.repeat(some, len(times)))
        ).reshape(len(some), -1)
        mean = np.average(np.exp(hazards[:, :1] - hazards), axis=0, weights=frame.weights[some])
        colour = smooth_curve(
            ax, times, pd.DataFrame({"estimate": mean}), name or curves.model.distribution.title, event
        )
        with silenced(DataWarning):
            formula = f"Surv({response}) ~ 1"
            fine = np.linspace(first, table[["lower"]].iloc[rows].to_numpy().max(), 1000)
            # Without limits, each of which would cost Turnbull's estimate several refits.
            curve = survfit(formula, table.iloc[rows], conf_type="none", weights="weight", robust=False)
            steps = curve.predict(fine)["estimate"]
        ax.plot(fine, 1 - steps if event else steps, drawstyle="steps-post", color=colour, linewidth=0.8, alpha=0.7)
    ax.plot([], [], color=_plotting.GREY, linewidth=0.8, label="Turnbull" if seen.has_intervals else "Kaplan-Meier")
