"""The result of ``survfit``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice
from pairsurv._types import Bools, Floats, Ints
from pairsurv.display._panels import Choice, Groups, Labels, Panels
from pairsurv.frames._subjects import is_censored, subjects_by_group
from pairsurv.inference._intervals import survival_columns
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._kaplan_meier import KaplanMeier, NelsonAalen
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models._margin_fit import StepFit
from pairsurv.models._subjects import subjects
from pairsurv.models.survfit._at_risk import draw_risk_table, numbers_at_risk, round_times
from pairsurv.models.survfit._contrast import CurveContrast, CurveValues, Points, contrast_curves
from pairsurv.saved._changes import KeyEstimate, on_curves
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pairsurv.models._margin_fit import Columns

_MOST_TABLE_CELLS = 400


@dataclass(frozen=True, repr=False, eq=False)
class SurvFit(StepFit):
    """Kaplan-Meier curves, from :func:`survfit`. With groups, each table has a column ``strata``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survfit("Surv(x1, d1) ~ 1", ps.datasets.load("kidney"))
    >>> fit.predict([30, 150])[["time", "estimate", "lower", "upper"]].round(2)
        time  estimate  lower  upper
    0   30.0      0.61   0.47   0.79
    1  150.0      0.33   0.20   0.54
    """

    _estimate: KaplanMeier
    _conf_type: str
    _robust: bool
    _few_clusters: bool = field(default=False, kw_only=True)  # whether to correct for them

    _title = "Kaplan-Meier"

    @property
    def method(self) -> str:
        """``"kaplan-meier"``."""
        return "kaplan-meier"

    @property
    def _se_method(self) -> str:
        return "influence" if self._robust else "greenwood"

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        groups = self._frame.sides[0].encoder.strata
        slots = self._risk_sets.locate(np.tile(times, len(groups)), np.repeat(np.arange(len(groups)), len(times)))
        return on_curves(groups, times, self._estimate.survival[slots].reshape(len(groups), len(times)))

    def _record(self) -> Record:
        return replace(super()._record(), robust=self._robust, conf_type=self._conf_type, hazard_se=self._hazard_se)

    def _hazard_se(self) -> Floats:
        sets = self._risk_sets
        return replace(self, _estimate=NelsonAalen(sets, self._estimate.weights))._log_se[np.isfinite(sets.times)]

    @property
    def _risk_sets(self) -> RiskSets:
        return self._estimate.risk_sets

    @property
    def _corrected(self) -> bool:
        return self._few_clusters

    @property
    def _units(self) -> Units:
        return replace(Units.of(self._frame, rows_are_units=self._robust), corrected=self._corrected)

    @cached_property
    def _equal_clusters(self) -> Floats:
        """In each group, how many equal clusters would be as precise as those that it has."""
        return np.maximum(self._units.clusters_by_group(self._frame.sides[0].design.stratum)[1], 2.0)

    @cached_property
    def _lone(self) -> Bools:
        """The groups that lie in one cluster, whose influence sums to zero."""
        cluster = self._frame.cluster
        side = self._frame.sides[0]
        if cluster is None:
            return np.zeros(len(side.encoder.strata), dtype=bool)
        group = side.design.stratum
        one = np.zeros(len(side.encoder.strata), dtype=np.intp)
        one[group] = cluster
        return np.bincount(group, cluster != one[group]) == 0

    @cached_property
    def _log_se(self) -> Floats:
        if self._robust:
            variance = self._units.curve_variance(self._estimate.robust_variance, self._estimate.along)
            return np.sqrt(np.where(self._lone[self._risk_sets.stratum], np.nan, variance))
        return np.sqrt(self._estimate.greenwood())

    def _columns(self, level: float, slots: Ints, covariates: Covariates | None = None) -> dict[str, Floats]:
        survival = np.exp(-self._estimate.hazard(slots))
        se = survival * self._log_se[slots]
        if not self._corrected:
            return survival_columns(survival, se, level, self._conf_type)
        clusters = self._equal_clusters[self._risk_sets.stratum[slots]]
        return survival_columns(survival, se * clusters / (clusters - 1), level, self._conf_type, clusters - 1)

    def _at_risk(self, times: Floats, groups: Ints) -> Floats:
        """Return the weight at risk, as an array (groups, times)."""
        grid = (np.tile(times, len(groups)), np.repeat(groups, len(times)))
        entry = self._frame.times[0].entry
        return numbers_at_risk(self._risk_sets, entry, self._estimate.weights, *grid).reshape(len(groups), len(times))

    def _predict(self, columns: Columns, times: ArrayLike, newdata: object) -> pd.DataFrame:
        table = super()._predict(columns, times, newdata)
        (covariates,) = subjects(self._frame, newdata)[0]
        return table.assign(
            n_risk=self._at_risk(self._frame.times[0].check_times("times", times).ravel(), covariates.stratum).ravel()
        )

    def predict(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Survival at ``times``, with columns ``time, estimate, se, lower, upper``, and last the number at risk,
        ``n_risk``.

        All groups are given, or with ``newdata`` the group of each of its rows, named in a column ``row``.
        Past the last observed time a curve keeps its last value, with a warning.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        """
        return self._predict(partial(self._columns, level), times, newdata)

    def quantile(
        self, probs: ArrayLike = (0.25, 0.5, 0.75), newdata: object = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The times by which the shares ``probs`` have had the event; NaN where a curve does not fall so far.

        The limits are the times at which the confidence band first reaches that level.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        """
        return self._quantile(partial(self._columns, level), probs, newdata)

    def _values(self, points: Points) -> CurveValues:
        slots = points.slots
        survival = self._estimate.survival[slots]
        influence = self._estimate.influence(slots, -np.diag(survival))
        if self._robust:
            variance = self._sandwich(slots, influence)
        else:
            group = self._risk_sets.stratum[slots]
            shared = self._estimate.greenwood()[np.minimum.outer(slots, slots)] * (group[:, None] == group)
            variance = Variance("greenwood", np.outer(survival, survival) * shared, "Greenwood")
        return CurveValues(points, survival, influence, self._units, self._frame.index, variance)

    def _sandwich(self, slots: Ints, influence: Floats) -> Variance:
        variance = Variance.sandwich(self._units, influence, "robust (sandwich)")
        return variance.without(self._lone[self._risk_sets.stratum[slots]])

    def influence(self, times: ArrayLike) -> pd.DataFrame:
        """The derivative of the survival in the weight of each row used, with a column for each time and group.

        Parameters
        ----------
        times : float or array
        """
        return self._values(Points.of(self._frame, self._risk_sets, "times", times)).influence_table()

    @derived
    def contrast(
        self, time: ArrayLike, type: str = "difference", reference: str | None = None, *, kind: str = "survival"
    ) -> CurveContrast:
        """Each other group's survival at a time beside that of one group, as a fit of its own.

        With ``cluster()`` in the formula, the errors allow for pairs whose members are in different groups.

        Parameters
        ----------
        time : float or array
            With several times, ``wald`` tests the contrasts at all of them at once.
        type : {"difference", "ratio"}
            A ratio's interval and test are on the log scale.
        reference : str, optional
            The name of a group. By default it is the first.
        kind : {"survival", "event"}
            ``"event"`` compares the risks, which are one minus the survivals.

        Examples
        --------
        >>> import pairsurv as ps
        >>> curves = ps.survfit("Surv(time, status) ~ rx + cluster(litter)", ps.datasets.load("rats"))
        >>> curves.contrast(100, "ratio", kind="event").coef().index.tolist()
        ['rx=1 / rx=0']
        """
        check_choice("kind", kind, ("survival", "event"))
        values = self._values(Points.of(self._frame, self._risk_sets, "time", time))
        ends = self._risk_sets.last_times
        if kind == "event":
            return contrast_curves(self, ends, values.complement(), "risk", type, reference, ", kind='event'")
        return contrast_curves(self, ends, values, "survival", type, reference, "")

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each observed time. ``std_error`` is that of the survival, ``cumhaz`` Nelson-Aalen's.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        estimate = self._estimate
        sets = self._risk_sets
        slots = np.flatnonzero(np.isfinite(sets.times))
        values = self._columns(level, slots)
        table = {
            "time": sets.times[slots],
            "n_risk": estimate.at_risk[slots],
            "n_event": estimate.events[slots],
            "n_censor": sets.leaving(estimate.weights * is_censored(self._frame))[slots],
            **dict(zip(("estimate", "std_error", "conf_low", "conf_high"), values.values(), strict=True)),
            "cumhaz": sets.strata.cumsum(estimate.hazard_jumps)[slots],
        }
        encoder = self._frame.sides[0].encoder
        if encoder.has_strata:
            table["strata"] = pd.Categorical.from_codes(sets.stratum[slots], encoder.strata)
        return pd.DataFrame(table)

    def glance(self) -> pd.DataFrame:
        """The counts, as one row."""
        return self._glance(n_groups=len(self._frame.sides[0].encoder.strata))

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and each curve's median.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        frame = self._frame
        side = self._frame.sides[0]
        medians = self.quantile(0.5, level=level)
        percent = f"{100 * level:g}%"
        table = pd.DataFrame(
            {
                "n": subjects_by_group(frame),
                "events": np.bincount(side.design.stratum, frame.weights * frame.times[0].event),
                "median": medians["estimate"].to_numpy(),
                f"lower {percent}": medians["lower"].to_numpy(),
                f"upper {percent}": medians["upper"].to_numpy(),
            },
            index=side.encoder.strata,
        )
        facts = {
            "Errors": f"robust{self._units.correction}" if self._robust else "Greenwood",
            "Intervals": self._conf_type,
        }
        notes = list(frame.notes)
        if table.isna().any(axis=None):
            notes.append("NaN: the curve, or its limit, does not fall to 0.5.")
        if self._lone.any():
            notes.append("A group that lies in one cluster has no standard errors.")
        if (table["events"] == 0).any():
            notes.append("A curve with no events stays at 1, and its standard error of 0 is no measure of precision.")
        return Summary(self.call, self._sample_facts() | facts, {"Kaplan-Meier": table}, tuple(notes))

    def plot(
        self,
        kind: str = "survival",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        conf_int: bool = True,
        mark_censored: bool = True,
        level: float = 0.95,
        risk_table: bool | ArrayLike = False,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw the curves, and return the axes.

        Parameters
        ----------
        kind : {"survival", "event"}
            ``"event"`` is the incidence, one minus the survival.
        ax : matplotlib axes, optional
            For a risk table its figure needs room below, which ``layout="constrained"`` makes. With
            ``panels`` it is a sequence with one for each, and the first is returned.
        conf_int, level
            Whether to draw the pointwise intervals, and their level.
        mark_censored : bool
            Mark the times at which a row was censored.
        risk_table : bool or array
            Write the numbers at risk under the axis: at a few round times, or at these. They become its ticks.
        groups : str or list of str, optional
            The groups to draw, in order, by their names. A part of a name, as ``"country=Norway"``, stands for all the
            groups that have it.
        labels : dict or list of str, optional
            Your own texts: by the name of a group or a part of it, or a list with one for each group that is drawn.
        panels : bool or str
            True gives each group a panel. A variable, as ``"country"``, gives one to each of its levels.
        """
        columns = partial(self._columns, level)
        names = self._frame.sides[0].encoder.strata
        times = None
        if not isinstance(risk_table, bool | np.bool_):
            times = np.unique(self._frame.times[0].check_times("risk_table", risk_table))
        choice = Choice(groups, labels, panels)
        if times is None and not risk_table:
            return self._draw(*self._whole_curves(columns, None), kind, ax, choice, conf_int, mark_censored).finish()
        if times is not None and not (len(times) and np.isfinite(times).all()):
            raise ArgumentError(f"risk_table must be True, False or some finite times; got {risk_table!r}.")
        if groups is None and len(names) * (10 if times is None else len(times)) > _MOST_TABLE_CELLS:
            raise ArgumentError("So many numbers at risk would not fit under a plot. predict() has them, as n_risk.")
        canvas = self._draw(*self._whole_curves(columns, None), kind, ax, choice, conf_int, mark_censored, 1)
        if times is None:
            times = round_times(canvas.axes[0])
        for panel in canvas.axes:
            shown = [group for group in canvas.shown if group.ax is panel]
            counts = self._at_risk(times, np.array([group.index for group in shown]))
            colours = [canvas.style(group)["color"] for group in shown]
            draw_risk_table(panel, times, counts, [group.label for group in shown], colours)
        return canvas.finish()
