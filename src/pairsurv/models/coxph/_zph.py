"""The test of proportional hazards, and the plot of a coefficient over time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.display import _plotting
from pairsurv.frames._frame import RightSide
from pairsurv.inference._hypotheses import score_statistic
from pairsurv.inference._intervals import critical_value
from pairsurv.inference._units import Units
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.coxph._scores import Scores
from pairsurv.numerics._linalg import independent_columns, inverse
from pairsurv.observations._observations import Observations
from pairsurv.tables._values import Basis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TRANSFORMS = ("km", "rank", "identity", "log")
_KNOTS = 4  # of the natural spline, which then has as many degrees of freedom


def transformed(times: Observations, sets: RiskSets, rows: Ints, transform: str) -> Floats:
    """The times of these rows on the test's scale. As in R, the scale ignores strata and weights."""
    check_choice("transform", transform, TRANSFORMS)
    time = times.time[rows]
    if transform == "identity":
        return time
    if transform == "log":
        if not time.all():
            raise ArgumentError('An event at time 0 has no logarithm. Use transform="km".')
        return np.log(time)
    pooled = sets if len(sets.strata.bounds) == 2 else RiskSets.build(times.time, times.event, entry=times.entry)
    slots = pooled.exit[rows]
    if transform == "rank":
        counts = np.bincount(pooled.exit)
        return (np.cumsum(counts) - (counts - 1) / 2)[slots]
    return 1 - KaplanMeier(pooled, np.ones(len(times.time))).survival[slots - 1]


def term_of_each_column(side: RightSide) -> list[str]:
    encoder = side.encoder
    labels = []
    widths = {name: x.values.shape[1] for name, x in side.variables.items() if isinstance(x, Basis)}
    for term in encoder._coded_terms(True):
        width = math.prod(
            max(len(encoder.levels[node]) - contrasts, 1) if node in encoder.levels else widths.get(str(node), 1)
            for node, contrasts in term
        )
        labels += [":".join(str(node) for node, _ in term)] * width
    return labels


def zph_table(scores: Scores, when: Floats, labels: list[str], units: Units | None) -> pd.DataFrame:
    """``labels`` name each covariate's term. With ``units`` there is also a robust test."""
    if not np.ptp(when):
        raise FitError("All events are at one point of this scale of time, so no change over time can be seen.")
    emphasis = (when - when.mean()) / when.std()
    crossed = scores.information(emphasis)
    squared = scores.information(emphasis**2)
    # What estimating the constant coefficients takes from the score of the trends.
    absorbed = crossed @ inverse(scores.information())
    score = scores.score(emphasis) - absorbed @ scores.score()
    covariance = squared - absorbed @ crossed
    robust = None if units is None else units.covariance(scores.influence(emphasis) - absorbed @ scores.influence())

    def test(chosen: Bools) -> dict[str, float]:
        tested = np.flatnonzero(chosen)
        tested = tested[independent_columns(covariance[np.ix_(tested, tested)], np.diag(squared)[tested], 1e-9)]
        statistic = score_statistic(score[tested], covariance[np.ix_(tested, tested)])
        row = {"statistic": statistic, "df": len(tested), "p_value": special.chdtrc(len(tested), statistic)}
        if robust is not None:
            statistic = score_statistic(
                score[tested], robust[np.ix_(tested, tested)], np.diag(squared)[tested] * scores.weights.mean()
            )
            row |= {"statistic_robust": statistic, "p_value_robust": special.chdtrc(len(tested), statistic)}
        return row

    terms = list(dict.fromkeys(labels))
    tests = [*(test(np.array(labels) == term) for term in terms), test(np.ones(len(labels), dtype=bool))]
    table = pd.DataFrame(tests, index=pd.Index([*terms, "GLOBAL"], dtype=object))
    if table.isna().any(axis=None):
        warn("Some tests are NaN: too few event times or clusters bear on those terms.", DataWarning)
    return table


def smoothed(
    scores: Scores, when: Floats, which: int, grid: Floats, units: Units | None
) -> tuple[Floats, Floats, Floats]:
    """Return one coefficient's scaled residuals, and on the grid their natural spline and its standard error."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(when, np.linspace(0, 1, _KNOTS), method="lower"))
    if len(knots) < 2:
        raise FitError("All events are at one point of this scale of time, so no change over time can be seen.")
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    basis = spline(when).T
    total = scores.weights.sum()
    scaling = total * inverse(scores.information())[which] / scores.scale[which]
    residuals = scores.beta[which] / scores.scale[which] + scaling @ scores.schoenfeld
    bread = inverse(basis * scores.weights @ basis.T)
    if units is None:
        covariance = bread * scaling[which] / scores.scale[which]
    else:
        covariance = units.covariance(bread @ np.array([scaling @ scores.influence(row) for row in basis]))
    at = spline(grid)
    return residuals, at @ bread @ (basis @ (scores.weights * residuals)), np.sqrt(np.sum(at @ covariance * at, axis=1))


def draw(
    ax: Axes, scores: Scores, time: Floats, when: Floats, which: int, units: Units | None, level: float | None
) -> None:
    """``time`` and ``when`` are those of the events, before and after the transform."""
    grid = np.linspace(when.min(), when.max(), 100)
    colour = _plotting.COLOURS[0]
    residuals, curve, se = smoothed(scores, when, which, grid, units)
    is_crowded = len(when) > 2_000
    dots = {"markersize": 1 if is_crowded else 3.5, "alpha": 0.5, "markeredgewidth": 0, "rasterized": is_crowded}
    ax.plot(when, residuals, "o", color=_plotting.GREY, **dots)  # type: ignore[arg-type]
    ax.plot(grid, curve, color=colour)
    if level is not None:
        margin = critical_value(level, np.inf if units is None else units.most_df) * se
        ax.fill_between(grid, curve - margin, curve + margin, color=colour, alpha=_plotting.BAND_OPACITY, linewidth=0)
    ax.axhline(scores.beta[which] / scores.scale[which], color="black", linewidth=0.8, linestyle="--")
    if not np.array_equal(time, when):
        distinct, first = np.unique(time, return_index=True)
        even = np.interp(np.linspace(grid[0], grid[-1], 11)[1::2], when[first], distinct)
        # Round to the gaps between them, since ages may all share their first digits.
        gaps = np.maximum(np.minimum(np.gradient(even), even), 1e-300)
        ticks = np.unique([round(x, -math.floor(math.log10(gap / 2))) for x, gap in zip(even, gaps, strict=True)])
        ticks = ticks[(ticks >= distinct[0]) & (ticks <= distinct[-1])]
        ax.set_xticks(np.interp(ticks, distinct, when[first]), [f"{x:g}" for x in ticks])
