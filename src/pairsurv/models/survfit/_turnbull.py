"""``survfit`` on interval-censored times."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    FormulaError,
    check_choice,
    check_level,
    warn,
)
from pairsurv._progress import counted
from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice, Groups, Labels, Panels
from pairsurv.frames._frame import Frame
from pairsurv.inference._joint_survival import check_size, warn_past_follow_up
from pairsurv.inference._quantiles import check_probs, step_quantiles
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.margins._turnbull import Turnbull
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._margin_fit import QUARTILES, MarginFit
from pairsurv.models._subjects import subject_names, subjects
from pairsurv.saved._changes import KeyEstimate, on_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_POINTS = 25
_NO_MASS = 1e-12


def fit_turnbull(call: str, frame: Frame, conf_type: str, robust: bool | str | None) -> TurnbullFit:
    (times,) = frame.times
    side = frame.sides[0]
    assert times.upper is not None
    if times.entry is not None and times.entry.any():
        raise FormulaError(
            "survfit() cannot honour entry= together with intervals: the nonparametric estimate can then fall to 0 "
            'at the first few entries, however large the sample. Use survreg(dist="spline").'
        )
    if robust or conf_type not in ("log", "none"):
        raise ArgumentError(
            "Turnbull's estimate has likelihood-ratio intervals and no standard errors, so it has no use for robust=, "
            'or for a conf_type other than "none".'
        )
    frame = cautioned(frame, doubtful_counts(frame))
    order = np.argsort(side.design.stratum, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(side.design.stratum))[:-1])
    curves = tuple(Turnbull(times.time[rows], times.upper[rows], frame.weights[rows]) for rows in groups)
    fit = TurnbullFit(call, frame, curves, conf_type != "none" and Units.of(frame).are_counts)
    for text in fit._problems():
        warn(text, ConvergenceWarning)
    return fit


@dataclass(frozen=True, repr=False, eq=False)
class TurnbullFit(MarginFit):
    """Turnbull's curves for interval-censored times, from :func:`survfit`.

    The estimate is not normally distributed, so standard errors are NaN. Confidence limits come from the likelihood
    ratio, and each takes several refits. With clusters or sampling weights they are NaN too.
    """

    _curves: tuple[Turnbull, ...]
    _has_limits: bool

    _title = "Turnbull"

    @property
    def method(self) -> str:
        """``"turnbull"``."""
        return "turnbull"

    @property
    def _se_method(self) -> str:
        return "none"

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        values = [curve.survival(np.array(times)) for curve in self._curves]
        return on_curves(self._frame.sides[0].encoder.strata, times, values)

    def _problems(self) -> list[str]:
        excess = [curve.excess for curve in self._curves if not curve.converged]
        text = "Turnbull's estimate did not converge: its log likelihood may be {:.2g} a row below the maximum."
        return [text.format(max(excess))] if excess else []

    def _limit(self, curve: Turnbull, time: float, level: float, upper: bool) -> float:
        return curve.limit(time, special.chdtri(1, 1 - level), upper) if self._has_limits else np.nan

    def _limits(self, curve: Turnbull, times: Floats, level: float) -> Floats:
        """(m, 2). The times between two neighbouring ends of the rows' intervals share their limits."""
        ends = np.union1d(curve.ends, [0.0, np.inf])
        place = np.searchsorted(ends, times) + np.searchsorted(ends, times, side="right")
        _, firsts, which = np.unique(place, return_index=True, return_inverse=True)
        found = [
            [self._limit(curve, t, level, upper) for upper in (False, True)] for t in counted(times[firsts], "limits")
        ]
        return np.reshape(found, (-1, 2))[which]

    def _values(self, curve: Turnbull, times: Floats, level: float, limits: bool = True) -> pd.DataFrame:
        check_level(level)
        lower, upper = self._limits(curve, times, level).T if limits else (np.nan, np.nan)
        return pd.DataFrame(
            {"time": times, "estimate": curve.survival(times), "se": np.nan, "lower": lower, "upper": upper}
        )

    def _chosen(self, newdata: object) -> tuple[list[Turnbull], pd.DataFrame]:
        (covariates,), labels = subjects(self._frame, newdata)
        return [self._curves[k] for k in covariates.stratum], labels

    def predict(
        self, times: ArrayLike, newdata: object = None, level: float = 0.95, *, conf_int: bool = True
    ) -> pd.DataFrame:
        """Survival at ``times``, with columns ``time, estimate, se, lower, upper``, as in :meth:`SurvFit.predict`.

        ``conf_int=False`` spares the search for the limits.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        conf_int : bool
            Whether to give confidence limits.
        """
        grid = self._frame.times[0].check_times("times", times).ravel()
        curves, labels = self._chosen(newdata)
        check_size(len(grid) * len(curves))
        tables = {curve: self._values(curve, grid, level, conf_int) for curve in _distinct(curves)}
        table = _labelled([tables[curve] for curve in curves], labels)
        ends = np.repeat([_end(curve) for curve in curves], len(grid))
        warn_past_follow_up("a time", table["time"].to_numpy(), ends, table["estimate"].to_numpy())
        return table

    def quantile(
        self, probs: ArrayLike = QUARTILES, newdata: object = None, level: float = 0.95, *, conf_int: bool = True
    ) -> pd.DataFrame:
        """The times by which the shares ``probs`` have had the event; NaN where a curve does not fall so far.

        The limits enclose the times at which the interval of :meth:`predict` holds that share.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        conf_int : bool
            Whether to give confidence limits.
        """
        check_level(level)
        wanted = check_probs(probs)
        curves, labels = self._chosen(newdata)
        tables = {}
        for curve in _distinct(curves):
            steps = np.append(curve.times[_steps(curve)], _end(curve))
            table = {"prob": wanted, "estimate": step_quantiles(steps, curve.survival(steps), wanted)}
            for name in ("lower", "upper"):
                found = (self._time_limit(curve, p, level, name == "upper") if conf_int else np.nan for p in wanted)
                table[name] = np.fromiter(found, float)
            tables[curve] = pd.DataFrame(table)
        return _labelled([tables[curve] for curve in curves], labels)

    def _time_limit(self, curve: Turnbull, prob: float, level: float, upper: bool) -> float:
        if not self._has_limits:
            return np.nan
        # A limit of the survival changes only at the ends of the rows' intervals. The lower one falls just after one.
        ends = curve.ends
        after = np.append((ends[:-1] + ends[1:]) / 2, 2 * ends[-1])
        place = bisect_left(after, True, key=lambda t: self._limit(curve, t, level, upper) <= 1 - prob)
        return float(np.append(ends, np.nan)[place])

    def tidy(self, level: float = 0.95, *, conf_int: bool = False) -> pd.DataFrame:
        """One row for each interval, from ``left`` to ``right``, that has ``mass``. ``time`` is its middle, and
        ``estimate`` the survival at its end. ``conf_int=True`` finds the limits of that.

        Parameters
        ----------
        level : float
            The confidence level.
        conf_int : bool
            Whether to give confidence limits.
        """
        curves, labels = self._chosen(None)
        tables = []
        for curve in counted(curves, "curves"):
            kept = _steps(curve)
            values = self._values(curve, curve.right[kept], level, conf_int).iloc[:, 1:]
            places = {name: getattr(curve, name)[kept] for name in ("times", "left", "right", "mass")}
            table = pd.DataFrame(places).rename(columns={"times": "time"})
            tables.append(table.join(values.set_axis(["estimate", "std_error", "conf_low", "conf_high"], axis=1)))
        return _labelled(tables, labels)

    def glance(self) -> pd.DataFrame:
        """The counts and the log likelihood, as one row."""
        return self._glance(
            n_groups=len(self._curves),
            log_lik=sum(curve.log_likelihood for curve in self._curves),
            converged=not self._problems(),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and each curve's median. :meth:`quantile` gives its limits.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        frame = self._frame
        (times,) = self._frame.times
        side = self._frame.sides[0]
        kinds = {"n": frame.weights > 0, "exact": times.exact, "in an interval": times.event & ~times.exact}
        table = {name: np.bincount(side.design.stratum, frame.weights * rows) for name, rows in kinds.items()}
        table["median"] = self.quantile(0.5, level=level, conf_int=False)["estimate"].to_numpy()
        limits = "from the likelihood ratio, in predict() and quantile()"
        if not self._has_limits:
            limits = "none"
            if not self._units.are_counts:
                limits += "; the likelihood ratio's do not hold with clusters or sampling weights, but survreg()'s do"
        facts = {
            "Curve": "steps at the middle of each interval that has mass; the data do not say where within it",
            "Errors": "none: with intervals the estimate need not be normally distributed",
            "Intervals": limits,
        }
        notes = [*frame.notes, *self._problems()]
        if np.isnan(table["median"]).any():
            notes.append("NaN: the curve does not fall to 0.5.")
        sample = self._sample_facts() | ({} if frame.cluster is None else {"Clusters": f"{self._units.n_clusters:,}"})
        return Summary(self.call, sample | facts, {"Turnbull": pd.DataFrame(table, side.encoder.strata)}, tuple(notes))

    def plot(
        self,
        kind: str = "survival",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        conf_int: bool = False,
        level: float = 0.95,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw the curves (``"survival"``) or one minus them (``"event"``), and return the axes.

        ``conf_int=True`` adds a band through the limits at up to 25 times.

        Parameters
        ----------
        kind : {"survival", "event"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        conf_int : bool
            Whether to give confidence limits.
        level : float
            The confidence level.
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("survival", "event"))
        curves, whose = self._chosen(None)
        title = "Survival" if kind == "survival" else "Probability of the event"
        canvas = Canvas(ax, subject_names(whose), Choice(groups, labels, panels), self._frame.times[0].name, title)
        for group in counted(canvas.shown, "curves"):
            curve = curves[group.index]
            times = np.concatenate([[0.0], curve.times[_steps(curve)], [_end(curve)]])
            shown = self._values(curve, times, level, False)
            if kind == "event":
                shown = 1 - shown
            colour = _plotting.step_curve(group.ax, times, shown, group.label, False, canvas.style(group))
            if conf_int and self._has_limits:
                at = np.unique(np.quantile(curve.ends, np.linspace(0, 1, _BAND_POINTS), method="nearest"))
                band = self._values(curve, at, level)[["lower", "upper"]].to_numpy()
                if kind == "event":
                    band = 1 - band
                group.ax.fill_between(at, *band.T, color=colour, alpha=_plotting.BAND_OPACITY, linewidth=0)
            _plotting.probability_axis(group.ax)
        return canvas.finish()


def _distinct(curves: list[Turnbull]) -> Iterator[Turnbull]:
    return counted(dict.fromkeys(curves), "curves")


def _steps(curve: Turnbull) -> np.ndarray:
    return (curve.mass > _NO_MASS) & (curve.right < np.inf)


def _end(curve: Turnbull) -> float:
    return float(curve.ends[-1])


def _labelled(tables: list[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    whose = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return pd.concat([pd.concat(tables, ignore_index=True), labels.iloc[whose].reset_index(drop=True)], axis=1)
