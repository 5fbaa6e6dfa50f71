"""``predict`` for the results that model the joint survival, and the plots of that model."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError
from pairsurv.display import _pair_plots, _plotting
from pairsurv.inference import _joint_survival
from pairsurv.inference._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With a band, each drawn time costs a pass over the pairs.
_MOST_STEPS = 400
_GRID = 150

PAIR_PLOTS = ("surface", "contour", "pairs")


class SurfaceFit(Fit):
    """A result that models the joint survival of a pair."""

    @abstractmethod
    def _surface(self, newdata: object, errors: bool = True) -> tuple[_joint_survival.Surface, pd.DataFrame]:
        """The model for the subjects of ``newdata``, and the columns that tell them apart."""

    def predict(
        self,
        t1: ArrayLike,
        t2: ArrayLike,
        newdata: object = None,
        type: str = "joint",
        level: float = 0.95,
        *,
        until: ArrayLike | None = None,
        after: ArrayLike | None = None,
        given: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> pd.DataFrame:
        """Joint or conditional survival, or the cross-ratio, with standard errors and intervals.

        Parameters
        ----------
        t1, t2 : array
            They broadcast against each other, and against ``until`` and ``after``. Past the last observed time a
            margin keeps its last value, with a warning.
        newdata : table, optional
            All the points are given for each row, which a column ``row`` names. Without it, they are given for
            each group or stratum, at R's reference covariates (0 for indicators, otherwise the mean).
        type : str
            ``"joint"``: P(T1 > t1, T2 > t2). ``"given_event"``: P(T2 > t2 | T1 = t1). ``"given_survival"``:
            P(T2 > t2 | T1 > t1). ``"given_between"``: P(T2 > t2 | t1 < T1 <= until). ``"either"``:
            P(T1 > t1 or T2 > t2), that at least one is free of the event. ``"crossratio"``. Under ``terminal=2``
            the three conditional types are for a subject who is alive at ``t1``, and whose first event, if it is
            given, came before the terminal one.
        level : float
            The intervals are on the log(-log) scale, or for a cross-ratio on the log scale.
        until : array, optional
            For ``"given_between"``.
        after : array, optional
            Also condition on T2 > after.
        given : pair of arrays, optional
            Also condition on T1 > given[0] and T2 > given[1], as for a couple who have reached these ages.

        Returns
        -------
        DataFrame
            ``t1, t2, estimate, se, lower, upper``.
        """
        return _joint_survival.predict(
            *self._surface(newdata), t1, t2, type, level, until, after, given=given, frame=self._frame
        )

    def _plot_of_pairs(self, kind: str, ax: Axes | None, newdata: object) -> Axes:
        """Draw one of ``PAIR_PLOTS``."""
        if kind == "pairs":
            if any(x.has_intervals for x in self._frame.times):
                raise ArgumentError('kind="pairs" draws each pair at its times, and these are intervals.')
            return _pair_plots.censored_pairs(ax, self._frame)
        surface, labels = self._surface(newdata, errors=False)
        _require_one(labels)
        grids = []
        for member in self._frame.times:
            last = member.time.max() if np.ptp(member.time) else member.time.max() + 1
            grids.append(np.linspace(member.time.min(), last, _GRID))
        t1, t2 = grids
        table = _joint_survival.predict(surface, labels, t1[:, None], t2, "joint", 0.95, None, None, quiet=True)
        joint = table["estimate"].to_numpy().reshape(_GRID, _GRID)
        if self._frame.terminal is not None:  # nothing is seen after the terminal event
            after_terminal = t1[:, None] > t2 if self._frame.terminal else t1[:, None] < t2
            joint = np.where(after_terminal, np.nan, joint)
        ax = _plotting.axes(ax, *(times.name for times in self._frame.times))
        if kind == "contour":
            _pair_plots.contours(ax, (t1, t2), joint, np.arange(1, 10) / 10, "")
        else:
            filled = ax.contourf(t1, t2, joint.T, np.linspace(0, 1, 11), cmap="viridis")
            ax.figure.colorbar(filled, ax=ax, label="Joint survival")
        return ax


def _require_one(labels: pd.DataFrame) -> None:
    if len(labels) > 1:
        raise ArgumentError(f"This plot is for one pair, and there are {len(labels)}. Pass newdata for one.")


def plot_conditional(
    ax: Axes | None,
    fit: Fit,
    model: tuple[_joint_survival.Surface, pd.DataFrame],
    t1: ArrayLike | None,
    level: float,
    conf_int: bool,
) -> Axes:
    """P(T2 > t2 | T1 = t1), one curve for each t1: by default the quartiles of the first events."""
    surface, labels = model
    first, second = fit._frame.times
    _require_one(labels)
    if t1 is None:
        ends = first.time if first.upper is None else first.upper
        t1 = np.unique(np.quantile(ends[first.event], [0.25, 0.5, 0.75], method="lower"))
    observed = surface.second_times(0)
    if observed is None:
        steps = observed = np.linspace(0, surface.follow_up()[1, 0], _MOST_STEPS)
    else:
        steps = observed[np.isin(observed, second.time[second.event])]
    if conf_int and len(steps) > _MOST_STEPS:
        steps = np.quantile(steps, np.linspace(0, 1, _MOST_STEPS), method="lower")
    times = np.unique([observed[0], *steps, observed[-1]])
    ax = _plotting.axes(ax, second.name, f"Survival of {second.name}, given {first.name}")
    for time in first.check_times("t1", t1).ravel():
        # The curve is 1 until the first observed time.
        curve = _joint_survival.predict(
            surface, labels, time, [-np.inf, *times], "given_event", level, None, None, frame=fit._frame
        )
        _plotting.step_curve(ax, [times[0], *times], curve, f"{first.name} = {time:.4g}", conf_int)
    _plotting.probability_axis(ax)
    _plotting.legend(ax)
    return ax
