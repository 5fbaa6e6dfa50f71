"""The result of ``survfit2`` under ``serial=TRUE``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.inference import _joint_survival
from pairsurv.inference._fit import Fit
from pairsurv.inference._parallel import whole_seed
from pairsurv.inference._summary import Summary
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._gap_censoring import FEWEST_FOLLOWED, GapCensoring
from pairsurv.models._subjects import subject_names, subjects
from pairsurv.models.survfit2._gaps._estimator import GapSurface
from pairsurv.models.survfit2._gaps._predictions import GapGroup, GapSurfaces
from pairsurv.models.survfit2._sample import group_rows
from pairsurv.numerics._strips import check_breaks
from pairsurv.saved._changes import KeyEstimate, on_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPES = ("joint", "distribution", "given_survival", "given_between", "either")
_VALUES = ["estimate", "se", "lower", "upper"]
_QUARTILES = (0.25, 0.5, 0.75)
_DRAWN_TIMES = 200


@dataclass(frozen=True, repr=False, eq=False)
class GapFit(Fit):
    """The joint distribution of two gap times, from :func:`survfit2` with ``serial=TRUE``.

    With groups, each table has a column ``strata``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> gaps = {"x1": [1, 2, 2, 3, 9], "d1": [1, 1, 1, 1, 0], "x2": [2, 5, 1, 6, 0], "d2": [1, 1, 1, 0, 0]}
    >>> fit = ps.survfit2("Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1", gaps)
    >>> fit.predict(2, 4, type="distribution")["estimate"].round(2).item()
    0.4
    """

    _groups: tuple[GapGroup, ...]
    _options: VarianceOptions
    _needs_correction: bool

    @property
    def method(self) -> str:
        """``"lin-sun-ying"``."""
        return "lin-sun-ying"

    @property
    def _se_method(self) -> str:
        return self._options.method

    @property
    def _corrected(self) -> bool:
        return self._needs_correction

    def _surfaces(self, newdata: object, errors: bool = True) -> tuple[GapSurfaces, pd.DataFrame]:
        covariates, labels = subjects(self._frame, newdata)
        options = self._options if errors else replace(self._options, se="none")
        return GapSurfaces(self._groups, covariates[0].stratum, self._units, options), labels

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        point = np.array(times[:1])
        weights = self._frame.weights
        values = [x.surface.evaluate(weights[x.rows], point, point, gradient=False)[0] for x in self._groups]
        return on_curves(self._frame.sides[0].encoder.strata, times[:1], values)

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
    ) -> pd.DataFrame:
        """Joint or conditional probabilities of the gaps T1 and T2, with standard errors and intervals.

        A result that the data do not determine is NaN, with a warning. If they determine none, it is an error.

        Parameters
        ----------
        t1, t2 : array
            They broadcast against each other, and against ``until`` and ``after``.
        newdata : table, optional
            The groups to predict for. By default, all.
        type : str
            ``"distribution"``: P(T1 <= t1, T2 <= t2), and ``"either"``: one less that. Follow-up must reach t1 + t2.
            ``"given_between"``: P(T2 > t2 | t1 < T1 <= until). Follow-up must reach until + t2.
            ``"joint"``: P(T1 > t1, T2 > t2), and ``"given_survival"``: P(T2 > t2 | T1 > t1). These two need a
            follow-up that outlasts practically all first gaps by t2.
        level : float
            The intervals are on the log(-log) scale.
        until : array, optional
            For ``"given_between"``.
        after : array, optional
            For the two conditional types: also condition on T2 > after.

        Returns
        -------
        DataFrame
            ``t1, t2, estimate, se, lower, upper``.
        """
        check_choice("type", type, _TYPES)
        if after is not None and not type.startswith("given"):
            raise ArgumentError('For gap times, after= goes with type="given_between" or "given_survival".')
        surfaces, labels = self._surfaces(newdata)
        points = _joint_survival._points(type, t1, t2, until, after, frame=self._frame)
        _joint_survival.check_size(points.shape[1] * len(labels))
        determined, thin = self._support(surfaces.group_of, type, points)
        if len(determined) and not determined.any():
            raise FitError(f"The data do not determine this. {self._what_is_determined(surfaces.group_of)}")
        if not determined.all():
            warn(
                f"{(~determined).sum():,} result(s) are NaN, because the data do not determine them. "
                f"{self._what_is_determined(surfaces.group_of)}",
                DataWarning,
            )
        if thin.any():
            warn(
                f"{thin.sum():,} result(s) need a follow-up that fewer than {FEWEST_FOLLOWED} subjects have, so their "
                "intervals are too narrow. Choose earlier times.",
                DataWarning,
            )
        table = _table(surfaces, labels, type, points, level, quiet=False)
        table.loc[~determined, _VALUES] = np.nan
        return table

    def _support(self, group_of: Ints, type: str, points: Floats) -> tuple[Bools, Bools]:
        """For each row of ``predict``: whether the data determine it, and whether they do so from few subjects."""
        t1, t2, until, after, _ = points
        first_by = np.maximum(t1, 0.0) if type in ("distribution", "either") else until
        second = np.maximum(np.maximum(t2, after), 0.0)
        units = self._units
        copies = units.case_weights if units.are_counts else np.ones(self.n)
        determined = {}
        thin = {}
        for k in np.unique(group_of):
            group = self._groups[k]
            censoring = group.surface.censoring
            weights = self._frame.weights[group.rows]
            is_margin = group.surface.is_margin(np.maximum(t2, after)) & np.isinf(first_by)
            needed = np.where(is_margin, np.maximum(t1, 0.0), first_by)
            determined[k] = censoring.determines(weights, needed, second)
            thin[k] = censoring.is_thin(weights, copies[group.rows], needed + second)
        return np.concatenate([determined[k] for k in group_of]), np.concatenate([thin[k] for k in group_of])

    def _what_is_determined(self, group_of: Ints) -> str:
        end = min(self._groups[k].surface.censoring.end for k in group_of)
        return (
            f"Follow-up ends at {end:.6g}, and a second gap is seen only after a first. So ask about the first gaps "
            f'that ended by some time a, with a + t2 at most {end:.6g}: predict(a, t2, type="distribution"), or '
            'predict(0, t2, type="given_between", until=a). survcopula() goes further, with a model.'
        )

    def _default_points(self) -> tuple[Floats, Floats]:
        """The quartiles of each gap's events, as a column and a row."""
        first, second = (np.unique(np.quantile(x.time[x.event], _QUARTILES, method="lower")) for x in self._frame.times)
        return first[:, None], second

    def _distribution(self, level: float, errors: bool = True) -> pd.DataFrame:
        """At those of the default points that the data determine."""
        surfaces, labels = self._surfaces(None, errors)
        points = _joint_survival._points("distribution", *self._default_points(), None, None)
        determined, thin = self._support(surfaces.group_of, "distribution", points)
        return _table(surfaces, labels, "distribution", points, level)[determined & ~thin].reset_index(drop=True)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """P(T1 <= t1, T2 <= t2) with broom's columns, at those quartiles of the events that follow-up supports.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        return self._distribution(level).rename(columns={"se": "std_error", "lower": "conf_low", "upper": "conf_high"})

    def influence(self, t1: ArrayLike, t2: ArrayLike) -> pd.DataFrame:
        """The derivative of P(T1 <= t1, T2 <= t2) in the weight of each row used, with a column for each row of
        ``predict(t1, t2, type="distribution")``.

        Parameters
        ----------
        t1 : float or array
            Lengths of the first gap.
        t2 : float or array
            Lengths of the second gap.
        """
        surfaces, labels = self._surfaces(None)
        points = _joint_survival._points("distribution", t1, t2, None, None, frame=self._frame)
        size = points.shape[1] * len(labels) * self.n
        if size > _limits.ENTRIES:
            raise ArgumentError(f"That is {size:,} numbers; the limit is {_limits.ENTRIES:,}. Ask for fewer points.")
        subject = np.repeat(np.arange(len(labels)), points.shape[1])
        by_influence = replace(surfaces, options=replace(self._options, se="influence"))
        either = _joint_survival._evaluate(by_influence, "either", np.tile(points, len(labels)), subject, True)
        assert either.gradient is not None
        determined, _ = self._support(surfaces.group_of, "distribution", points)
        return pd.DataFrame(np.where(determined, -either.gradient.T, np.nan), self._frame.index)

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row."""
        return self._glance(n_groups=len(self._groups))

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and the joint distribution at a few points.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        options = self._options
        first, second = self._frame.times
        errors = {
            "influence": "from the influence function, with the share of the censoring weights",
            "bootstrap": f"bootstrap, {options.n_boot:,} replicates, seed {options.seed}, drawn by predict()",
            "none": 'not computed (se="none")',
        }
        facts = {
            "Method": "Lin-Sun-Ying; one follow-up censors the sum of the gaps",
            "Errors": errors[options.method] + self._units.correction,
        }
        ends = [group.surface.censoring.end for group in self._groups]
        table = self._distribution(level, errors=options.method == "influence")
        table.index = table.pop("strata").to_numpy() if "strata" in table else [""] * len(table)
        percent = f"{100 * level:g}%"
        table.columns = [first.name, second.name, "probability", "se", f"lower {percent}", f"upper {percent}"]
        tables = {"Follow-up": pd.DataFrame({"longest": ends}, self._frame.sides[0].encoder.strata)}
        if len(table):
            heading = "Chance that each gap is at most so long, at the quartiles of the event times"
            tables[heading] = table if options.method == "influence" else table.iloc[:, :3]
        return Summary(self.call, self._sample_facts() | facts, tables, self._frame.notes)

    def plot(
        self,
        kind: str = "conditional",
        ax: Axes | None = None,
        *,
        newdata: object = None,
        breaks: ArrayLike | None = None,
    ) -> Axes:
        """Draw the survival of the second gap given ranges of the first, as far as follow-up supports it.

        Parameters
        ----------
        kind : {"conditional"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        newdata : table, optional
            Only the groups of its rows are drawn.
        breaks : sequence of float, optional
            The upper ends of the ranges. By default, the terciles of the first events.
        """
        check_choice("kind", kind, ("conditional",))
        first, second = self._frame.times
        if breaks is None:
            breaks = np.setdiff1d(np.quantile(first.time[first.event], [1 / 3, 2 / 3], method="lower"), [0])
        cuts = check_breaks(breaks)
        steps = np.quantile(second.time[second.event], np.linspace(0, 1, _DRAWN_TIMES), method="lower")
        times = np.unique([0, *steps, second.time.max()])
        surfaces, labels = self._surfaces(newdata, errors=False)
        ax = _plotting.axes(ax, second.name, f"Survival of {second.name}, given {first.name}")
        for low, high in pairwise([-np.inf, *cuts]):
            points = _joint_survival._points("given_between", low, times, high, None)
            table = _table(surfaces, labels, "given_between", points, 0.95)
            determined, thin = self._support(surfaces.group_of, "given_between", points)
            table.loc[~determined | thin, "estimate"] = np.nan
            span = f"{first.name} \u2264 {high:.4g}"
            if low > -np.inf:
                span = f"{low:.4g} < {span}"
            for k, name in enumerate(subject_names(labels)):
                curve = table.iloc[k * len(times) : (k + 1) * len(times)]
                _plotting.step_curve(ax, times, curve, f"{name}, {span}".removeprefix(", "), band=False)
        _plotting.probability_axis(ax)
        _plotting.legend(ax)
        return ax


def _table(
    surfaces: GapSurfaces, labels: pd.DataFrame, type: str, points: Floats, level: float, quiet: bool = True
) -> pd.DataFrame:
    """The table of ``predict``, whether or not the data determine it."""
    t1, t2, until, after, _ = points
    if type == "distribution":
        either = _table(surfaces, labels, "either", points, level, quiet)
        return either.assign(estimate=1 - either["estimate"], lower=1 - either["upper"], upper=1 - either["lower"])
    closed = until if type == "given_between" else None
    return _joint_survival.predict(surfaces, labels, t1, t2, type, level, closed, after, quiet)


def gap_fit(call: str, frame: Frame, options: VarianceOptions) -> GapFit:
    units = options.units(frame, frame.sides[0].design.stratum)
    unit = np.arange(len(frame)) if units.cluster is None else units.cluster
    groups = []
    for rows in group_rows(frame):
        censoring = GapCensoring(frame.times[0].take(rows), frame.times[1].take(rows))
        groups.append(GapGroup(GapSurface(censoring), rows, len(np.unique(unit[rows]))))
    if options.se == "bootstrap":
        options = replace(options, seed=whole_seed(options.seed))
    return GapFit(call, frame, tuple(groups), options, units.corrected)
