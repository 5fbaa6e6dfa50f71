"""The result of ``survfit2``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, check_choice, check_numbers
from pairsurv._progress import showing
from pairsurv._types import Floats, Ints
from pairsurv.display import _pair_plots, _plotting
from pairsurv.inference import _joint_survival
from pairsurv.inference._summary import Summary
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models._margins import KaplanMeierKind
from pairsurv.models._subjects import subjects
from pairsurv.models._surface_fit import SurfaceFit
from pairsurv.models.interval_sampling._result import MaybeSampled
from pairsurv.models.survfit2 import _plots
from pairsurv.models.survfit2._check import AveragedModel
from pairsurv.models.survfit2._predictions import Group, StepSurface
from pairsurv.models.survfit2._sample import at_risk
from pairsurv.numerics._threads import thread_count
from pairsurv.saved._changes import KeyEstimate, on_curves
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes


METHODS = {
    "dabrowska": "Dabrowska",
    "prentice-cai": "Prentice-Cai",
    "volterra": "Volterra",
    "lin-ying": "Lin-Ying",
    "complete-case": "Zhu-Wang",
}
WITH_INFLUENCE = ("dabrowska", "lin-ying", "complete-case")

_QUARTILES = (0.25, 0.5, 0.75)
_DRAWN_TIMES = 300
_KEY_STEPS = 10
_MODEL_TIMES = 40


@dataclass(frozen=True, repr=False, eq=False)
class SurvFit2(SurfaceFit, MaybeSampled):
    """Joint survival surfaces, from :func:`survfit2`. With groups, each table has a column ``strata``.

    ``predict`` offers the types ``"joint"``, ``"either"``, ``"given_survival"`` and ``"given_between"``. A step surface
    has no density, so for P(T2 > t2 | T1 = t1) take a range of first times around t1.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survfit2("Surv2(x1, d1, x2, d2) ~ 1", ps.datasets.load("retinopathy"))
    >>> fit.predict(24, 24)[["estimate", "lower", "upper"]].round(2)
       estimate  lower  upper
    0      0.56   0.48   0.63
    """

    _method: str
    _groups: tuple[Group, ...]
    _options: VarianceOptions
    _needs_correction: bool

    @property
    def method(self) -> str:
        """The estimator, as the call named it."""
        return self._method

    @property
    def _se_method(self) -> str:
        return self._options.method

    @property
    def _corrected(self) -> bool:
        return self._needs_correction

    @cached_property
    @derived
    def margins(self) -> tuple[MarginFit, ...]:
        """The Kaplan-Meier fits of the two members. They are the surface's own margins, except Lin and Ying's.

        For a complete-case estimate the first is ``sampling.onset``, which uses all cases.
        """
        fits = []
        for member in (0, 1):
            kind = KaplanMeierKind(self._frame.margin(member))
            curve = KaplanMeier(kind.model.risk_sets, self._frame.weights)
            fits.append(kind.result(curve, kind.robust_beside(self._corrected)))
        first, second = fits
        return (self.sampling.onset if self.sampling and self.method == "complete-case" else first), second

    @property
    def _labels(self) -> tuple[str, ...]:
        return self._frame.sides[0].encoder.strata

    def _key_times(self) -> list[float]:
        """One point, early enough that the sweep to it is short."""
        point = []
        for member in (0, 1):
            axes = [group.steps.axes[member] for group in self._groups]
            early = [axis[min(len(axis) // 2, _KEY_STEPS)] for axis in axes if len(axis) > 1]
            point.append(float(min(early, default=0.0)))
        return point

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        point = (np.array(times[:1]), np.array(times[1:]))
        weights = self._frame.weights
        values = [x.steps.early_value(weights[x.rows], *x.steps.locate(*point)) for x in self._groups]
        return on_curves(self._labels, [tuple(times)], values)

    def _surface(self, newdata: object, errors: bool = True) -> tuple[StepSurface, pd.DataFrame]:
        covariates, labels = subjects(self._frame, newdata)
        options = self._options if errors else replace(self._options, se="none")
        return StepSurface(self._groups, covariates[0].stratum, self._units, options), labels

    def _chosen(self, newdata: object) -> list[int]:
        """The groups of the rows of ``newdata``, or all."""
        return np.unique(subjects(self._frame, newdata)[0][0].stratum).tolist()

    def _points(self, t1: ArrayLike | None, t2: ArrayLike | None) -> tuple[ArrayLike, ArrayLike]:
        """By default every quartile of the first member's event times with every one of the second's."""
        if t1 is not None and t2 is not None:
            return self._frame.times[0].in_unit("t1", t1), self._frame.times[1].in_unit("t2", t2)
        if t1 is not None or t2 is not None:
            raise ArgumentError("Pass both t1 and t2, or neither.")
        first, second = (np.unique(np.quantile(x.time[x.event], _QUARTILES, method="lower")) for x in self._frame.times)
        return first[:, None], second

    def _at(self, points: tuple[ArrayLike, ArrayLike], level: float, quiet: bool) -> pd.DataFrame:
        return _joint_survival.predict(*self._surface(None), *points, "joint", level, None, None, quiet)

    def tidy(self, level: float = 0.95, *, t1: ArrayLike | None = None, t2: ArrayLike | None = None) -> pd.DataFrame:
        """The joint survival with broom's columns, by default at the quartiles of each member's event times.

        ``n_risk`` counts the pairs whose two times reach the point. Where it is 0 the estimate is extrapolated.

        Parameters
        ----------
        level : float
            The confidence level.
        t1 : float or array, optional
            Times of the first member.
        t2 : float or array, optional
            Times of the second member.
        """
        names = {"se": "std_error", "lower": "conf_low", "upper": "conf_high"}
        points = self._points(t1, t2)
        table = self._at(points, level, quiet=t1 is None).rename(columns=names)
        table.insert(2, "n_risk", np.concatenate([at_risk(self._frame, x.rows, *_flat(*points)) for x in self._groups]))
        return table

    def grid(self, newdata: object = None) -> pd.DataFrame:
        """One group's whole surface, as estimated: not clipped to [0, 1].

        The index and the columns are the first and the second times at which it can step, from minus infinity.
        If there are several groups, ``newdata`` is a row that says which.

        Parameters
        ----------
        newdata : table, optional
        """
        k, *others = self._chosen(newdata)
        if others:
            raise ArgumentError(f"The grid is that of one group, not {len(others) + 1}. Pass newdata with one row.")
        steps = self._groups[k].steps
        rows = self._groups[k].rows
        _check_held(steps.cells, "Use predict() for the points that you need.")
        index = pd.Index(steps.axes[0], name=self._frame.times[0].name)
        columns = pd.Index(steps.axes[1], name=self._frame.times[1].name)
        with showing(self._options.progress):
            grid = steps.grid(self._frame.weights[rows], thread_count(self._options.n_jobs))
        return pd.DataFrame(grid, index, columns, copy=False)

    def influence(self, t1: ArrayLike, t2: ArrayLike) -> pd.DataFrame:
        """The derivative of the joint survival in the weight of each row used, with a column for each row of
        ``predict(t1, t2)``.

        Parameters
        ----------
        t1 : float or array
            Times of the first member.
        t2 : float or array
            Times of the second member.
        """
        if self.method not in WITH_INFLUENCE:
            raise ArgumentError(f'method="{self.method}" has no influence in closed form; "dabrowska" has.')
        influence = self._surface(None)[0].influence(*self._in_each_group(t1, t2, self.n))
        return pd.DataFrame(self._units.in_case_weights(influence).T, self._frame.index)

    def replicates(self, t1: ArrayLike, t2: ArrayLike) -> pd.DataFrame:
        """The bootstrap's joint survivals: one row a replicate, and a column for each row of ``predict(t1, t2)``.

        Parameters
        ----------
        t1 : float or array
            Times of the first member.
        t2 : float or array
            Times of the second member.
        """
        if self._se_method != "bootstrap":
            raise ArgumentError('This fit has no replicates. Fit it with se="bootstrap".')
        return pd.DataFrame(self._surface(None)[0].replicates(*self._in_each_group(t1, t2, self._options.n_boot)).T)

    def _in_each_group(self, t1: ArrayLike, t2: ArrayLike, width: int) -> tuple[Floats, Floats, Ints]:
        first, second = _flat(*self._points(t1, t2))
        size = len(self._groups)
        _check_held(size * len(first) * max(width, len(first)), "Ask for fewer points.")
        return np.tile(first, size), np.tile(second, size), np.repeat(np.arange(size), len(first))

    @cached_property
    def _negative_mass(self) -> Floats:
        if self.method == "complete-case":
            return np.zeros(len(self._groups))
        if sum(group.steps.cells for group in self._groups) > _limits.SWEPT_CELLS:
            return np.full(len(self._groups), np.nan)
        with showing(self._options.progress):
            mass = np.array([group.steps.negative_mass(self._frame.weights[group.rows]) for group in self._groups])
        # Each empty cell leaves rounding noise.
        return np.where(mass > 1e-15 * np.array([group.steps.cells for group in self._groups]), mass, 0.0)

    def negative_mass(self) -> pd.Series:
        """For each group, the total of the negative masses that the surface gives to cells of its grid.

        A true survival function has none. It is NaN if the grid is too large to sweep.
        """
        return pd.Series(self._negative_mass, pd.Index(self._labels, dtype=object), name="negative_mass", copy=True)

    def glance(self) -> pd.DataFrame:
        """The counts, the conventions and the largest negative mass of a group, as one row."""
        more = {"method": self.method, "se_method": self._options.method, "negative_mass": self._negative_mass.max()}
        return self._glance(n_groups=len(self._groups), **more)

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, each group's negative mass, and the surface at a few points.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        frame = self._frame
        options = self._options
        first, second = self._frame.times
        errors = {
            "influence": "from the influence function",
            "bootstrap": f"bootstrap, {options.n_boot:,} replicates, seed {options.seed}, drawn by predict()",
            "none": 'not computed (se="none")',
        }
        scale = "; intervals on the log(-log) scale" if options.method == "influence" else ""
        schemes = {"lin-ying": "one censoring time for both members", "complete-case": "complete cases only"}
        scheme = schemes.get(self.method, "Kaplan-Meier margins")
        facts = {
            "Method": f"{METHODS[self.method]}; {scheme}",
            "Errors": errors[options.method] + self._units.correction + scale,
        }
        kinds = {
            "n": np.ones(self.n, dtype=bool),
            "first": first.event,
            "second": second.event,
            "both": first.event & second.event,
        }
        counts = {
            name: np.bincount(frame.sides[0].design.stratum, self._units.case_weights * x) for name, x in kinds.items()
        }
        groups = pd.DataFrame({**counts, "negative mass": self._negative_mass}, self._labels)

        model = self._surface(None, options.method == "influence")
        t1, t2 = (np.quantile(x.time[x.event], _QUARTILES, method="lower") for x in frame.times)
        table = _joint_survival.predict(*model, t1, t2, "joint", level, None, None, quiet=True)
        table.index = table.pop("strata").to_numpy() if "strata" in table else [""] * len(table)
        table.columns = [
            first.name,
            second.name,
            "survival",
            "se",
            f"lower {100 * level:g}%",
            f"upper {100 * level:g}%",
        ]
        notes = [
            "first, second, both: events. negative mass: the total that the estimate gives to cells where it is "
            "negative. It does not vanish in large samples and does not bias the surface, but the surface can rise, "
            "and the probability of a narrow range is unreliable."
        ]
        if self.method == "complete-case":
            groups = groups.iloc[:, :-1]
            notes = [
                f"{(~second.event).sum():,} censored cases are left out. The estimate describes only those who can "
                f"die within the longest follow-up: it is conditional on {second.name} being below that."
            ]
        elif np.isnan(self._negative_mass).any():
            notes.append(f"NaN: the grid has more than {_limits.SWEPT_CELLS:,} cells, and was not swept.")
        if (groups[["first", "second"]] == 0).any(axis=None):
            notes.append("A margin with no events stays at 1, and its standard error is no measure of precision.")
        if any(group.n_units == 1 for group in self._groups):
            notes.append("A group of one row or one cluster has no standard errors.")
        shown = table if options.method == "influence" else table.iloc[:, :3]
        tables = {"Surface": groups, "Joint survival at the quartiles of the event times": shown}
        return Summary(self.call, self._sample_facts() | facts, tables, (*notes, *self._sampling_notes(), *frame.notes))

    def check(
        self,
        model: SurfaceFit,
        t1: ArrayLike | None = None,
        t2: ArrayLike | None = None,
        level: float = 0.95,
        *,
        data: object = None,
    ) -> pd.DataFrame:
        """This surface beside that of a model of the same pairs.

        Parameters
        ----------
        model : fit
            One that predicts the joint survival. Its surface is averaged over the rows of each group.
        t1, t2 : array, optional
            As in :meth:`predict`; by default the quartiles of each member's event times.
        level : float
        data : table, optional
            The table that the model was fitted to. Needed if it has covariates.

        Returns
        -------
        DataFrame
            That of :meth:`predict`, with ``model`` and ``difference``, the estimate less the model. ``se`` is the
            estimate's own. The model follows the same data, so the difference usually varies less than that.
        """
        averaged = AveragedModel(model, self._frame, data)
        points = self._points(t1, t2)
        first, second = _flat(*points)
        for group in self._groups:
            averaged.check_size(group.rows, len(first))
        table = self._at(points, level, quiet=t1 is None)
        table["model"] = np.concatenate([averaged.values(group.rows, first, second) for group in self._groups])
        return table.assign(difference=table["estimate"] - table["model"])

    def plot(
        self,
        kind: str = "contour",
        ax: Axes | None = None,
        *,
        newdata: object = None,
        levels: ArrayLike | None = None,
        model: SurfaceFit | None = None,
        data: object = None,
        breaks: ArrayLike | None = None,
    ) -> Axes:
        """Draw the surface, the data or a check of a model, and return the axes.

        Parameters
        ----------
        kind : {"contour", "surface", "pairs", "check", "conditional"}
            ``"contour"``: curves of equal joint survival. ``"surface"``: the same in colour, for one group.
            ``"pairs"``: the observed times, with a marker for each pattern of censoring.
            ``"check"``: the contours, and dashed beside them those of ``model``.
            ``"conditional"``: the survival of the second time, given each range of the first.
        ax : Axes, optional
        newdata : table, optional
            Only the groups of its rows are drawn.
        levels : sequence of float, optional
            The contours' probabilities.
        model, data
            For ``"check"``, as in :meth:`check`.
        breaks : sequence of float, optional
            For ``"conditional"``: the inner cut points of the ranges, which are closed on the right. By default, the
            terciles of the first events.
        """
        check_choice("kind", kind, ("contour", "surface", "pairs", "check", "conditional"))
        if kind == "surface":
            return self._plot_of_pairs(kind, ax, newdata)
        if kind == "conditional":
            return _plots.given_ranges(ax, self._frame, self._surface(newdata, errors=False), breaks)
        if breaks is not None:
            raise ArgumentError('breaks is for kind="conditional".')
        if (kind == "check") != (model is not None) or (data is not None and model is None):
            raise ArgumentError('kind="check" needs model=, and no other kind takes model= or data=.')
        chosen = self._chosen(newdata)
        frame = self._frame
        if kind == "pairs":
            return _pair_plots.censored_pairs(ax, frame, np.concatenate([self._groups[k].rows for k in chosen]))
        default = np.arange(1, 10) / 10 if len(chosen) == 1 else _QUARTILES
        heights = np.unique(check_numbers("levels", default if levels is None else levels))
        if not ((heights > 0) & (heights < 1)).all():
            raise ArgumentError("levels are probabilities, between 0 and 1.")
        averaged = None if model is None else AveragedModel(model, frame, data)
        ax = _plotting.axes(ax, *(times.name for times in frame.times))
        for k in chosen:
            group = self._groups[k]
            name = self._labels[k]
            times, points = self._mesh(group, _DRAWN_TIMES)
            surface = group.steps.values(frame.weights[group.rows], *group.steps.locate(*points)).reshape(
                _DRAWN_TIMES, -1
            )
            label = name if averaged is None else f"{name} {METHODS[self.method]}".strip()
            colour = _pair_plots.contours(ax, times, surface, heights, label)
            if averaged is not None:
                times, points = self._mesh(group, _MODEL_TIMES)
                surface = averaged.values(group.rows, *points).reshape(_MODEL_TIMES, -1)
                colour = _plotting.COLOURS[1] if len(chosen) == 1 else colour
                _pair_plots.contours(ax, times, surface, heights, f"{name} model".strip(), like=colour)
        _plotting.legend(ax)
        return ax

    def _mesh(self, group: Group, size: int) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """Times along each axis, half of them even and half at the data's quantiles; and all their combinations."""
        axes = []
        shares = np.linspace(0, 1, size)
        for times in self._frame.times:
            observed = times.time[group.rows]
            margin = 0.02 * (np.ptp(observed) or observed.max() or 1.0)
            even = np.linspace(observed.min() - margin, observed.max(), size)
            axes.append((even + np.append(even[0], np.quantile(observed, shares[1:]))) / 2)
        return (axes[0], axes[1]), (np.repeat(axes[0], size), np.tile(axes[1], size))


def _flat(t1: ArrayLike, t2: ArrayLike) -> Floats:
    """The two times of each point, in the order of ``predict``."""
    return _joint_survival._points("joint", t1, t2, None, None)[:2]


def _check_held(cells: int, advice: str) -> None:
    if cells > _limits.ENTRIES:
        raise ArgumentError(f"That is {cells:,} numbers; the limit is {_limits.ENTRIES:,}. {advice}")
