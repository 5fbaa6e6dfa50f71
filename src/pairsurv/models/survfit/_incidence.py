"""``survfit`` on competing risks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice
from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice, Groups, Labels, Panels
from pairsurv.formula._causes import cause_labels
from pairsurv.frames._frame import Frame
from pairsurv.frames._subjects import subjects_by_group
from pairsurv.inference._intervals import survival_columns
from pairsurv.inference._joint_survival import check_size, warn_past_follow_up
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.margins._aalen_johansen import AalenJohansen
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models._margin_fit import QUARTILES, StepFit
from pairsurv.models._subjects import risk_sets, subjects
from pairsurv.models.survfit._contrast import CurveContrast, CurveValues, Points, contrast_curves
from pairsurv.models.survfit._result import SurvFit
from pairsurv.saved._changes import KeyEstimate, on_curves
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fit_incidence(call: str, frame: Frame, conf_type: str, robust: bool | str | None) -> IncidenceFit:
    (times,) = frame.times
    units = Units.of(frame)
    assert times.cause is not None
    wanted = units.wants_robust(robust)
    if not (wanted or units.are_counts):
        raise ArgumentError("With competing risks and sampling weights, all errors are robust. Drop robust=False.")
    estimate = AalenJohansen(risk_sets(frame), times.cause, len(times.causes), frame.weights)
    overall = SurvFit(call, frame, estimate.any_cause, conf_type, wanted, _few_clusters=robust == "corrected")
    return IncidenceFit(call, frame, estimate, overall)


@dataclass(frozen=True, repr=False, eq=False)
class IncidenceFit(StepFit):
    """Aalen and Johansen's cumulative incidence of each cause, from :func:`survfit` with a factor status.

    Each table has a column ``cause``, and with groups a column ``strata``. ``cause=`` picks one cause or several.
    """

    _estimate: AalenJohansen
    _overall: SurvFit  # free of every cause

    _title = "Aalen-Johansen"

    @property
    def method(self) -> str:
        """``"aalen-johansen"``."""
        return "aalen-johansen"

    @property
    def causes(self) -> tuple[str, ...]:
        """The levels of the status but the first."""
        return self._frame.times[0].causes

    @property
    def _se_method(self) -> str:
        return "influence"

    @property
    def _risk_sets(self) -> RiskSets:
        return self._overall._risk_sets

    @property
    def _corrected(self) -> bool:
        return self._overall._corrected

    @property
    def _units(self) -> Units:
        return self._overall._units

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        groups = self._frame.sides[0].encoder.strata
        slots = self._risk_sets.locate(np.tile(times, len(groups)), np.repeat(np.arange(len(groups)), len(times)))
        curves = [f"cause {cause} {group}".strip() for cause in self.causes for group in groups]
        return on_curves(curves, times, self._estimate.incidence[:, slots].reshape(len(curves), len(times)))

    def _record(self) -> Record:
        return replace(super()._record(), robust=self._overall._robust, conf_type=self._overall._conf_type)

    @cached_property
    def _se(self) -> Floats:
        variance = self._estimate.variance(self._units.of_row, self._units._multipliers)
        return np.sqrt(np.where(self._overall._lone[self._risk_sets.stratum], np.nan, variance))

    def _columns(self, level: float, cause: int, slots: Ints, covariates: object = None) -> dict[str, Floats]:
        estimate = self._estimate.incidence[cause, slots]
        se = self._se[cause, slots]
        df = np.array(np.inf)
        if self._corrected:
            df = self._overall._equal_clusters[self._risk_sets.stratum[slots]] - 1
            se = se * (df + 1) / df
        # Before the first event the error is 0, as in R, and there is no interval.
        return survival_columns(estimate, se, level, self._overall._conf_type, df) | {"se": se * (estimate > 0)}

    def _chosen(self, cause: object) -> list[int]:
        names = self.causes if cause is None else cause_labels(cause)
        for name in names or [""]:
            check_choice("cause", name, self.causes)
        return [self.causes.index(name) for name in names]

    def _stacked(self, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables.values(), ignore_index=True)
        codes = np.repeat(list(tables), len(table) // len(tables))
        return table.assign(cause=pd.Categorical.from_codes(codes, self.causes))

    def predict(
        self, times: ArrayLike, newdata: object = None, level: float = 0.95, *, cause: object = None
    ) -> pd.DataFrame:
        """The chance of having had each cause by ``times``, with columns ``time, estimate, se, lower, upper, cause``.

        Groups and ``newdata`` are as in :meth:`SurvFit.predict`.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        cause : label or list, optional
            By default, every cause.

        Examples
        --------
        >>> import pairsurv as ps
        >>> fit = ps.survfit("Surv(t, factor(s)) ~ 1", {"t": [1, 2, 3, 4, 5], "s": [1, 0, 2, 1, 0]})
        >>> fit.predict(4)[["cause", "estimate", "se"]].round(3)
          cause  estimate     se
        0     1     0.467  0.248
        1     2     0.267  0.226
        """
        (covariates,), labels = subjects(self._frame, newdata)
        grid = self._frame.times[0].check_times("times", times).ravel()
        sets = self._risk_sets
        chosen = self._chosen(cause)
        check_size(len(grid) * len(covariates) * len(chosen))
        subject = np.repeat(np.arange(len(covariates)), len(grid))
        grid = np.tile(grid, len(covariates))
        slots = sets.locate(grid, covariates.stratum[subject])
        labels = labels.iloc[subject].reset_index(drop=True)
        warn_past_follow_up(
            "a time", grid, sets.last_times[covariates.stratum[subject]], self._estimate.any_cause.survival[slots]
        )
        return self._stacked(
            {k: pd.DataFrame({"time": grid, **self._columns(level, k, slots), **labels}) for k in chosen}
        )

    def _values(self, name: str, times: ArrayLike, cause: object) -> CurveValues:
        chosen = list(dict.fromkeys(self._chosen(cause)))
        points = Points.of(self._frame, self._risk_sets, name, times, [self.causes[k] for k in chosen])
        estimate = self._estimate.incidence[chosen][:, points.slots].ravel()
        influence = np.vstack([self._estimate.influence(k, points.slots) for k in chosen])
        variance = self._overall._sandwich(np.tile(points.slots, len(chosen)), influence)
        return CurveValues(points, estimate, influence, self._units, self._frame.index, variance)

    def influence(self, times: ArrayLike, *, cause: object = None) -> pd.DataFrame:
        """The derivative of the incidence in the weight of each row used, with a column for each cause, time and group.

        Parameters
        ----------
        times : float or array
        cause : label or list, optional
            By default, every cause.
        """
        return self._values("times", times, cause).influence_table()

    @derived
    def contrast(
        self, time: ArrayLike, type: str = "difference", reference: str | None = None, *, cause: object = None
    ) -> CurveContrast:
        """Each other group's incidence at a time beside that of one group, as a fit of its own.

        Parameters
        ----------
        time, type, reference
            As in :meth:`SurvFit.contrast`.
        cause : label or list, optional
            By default, every cause.
        """
        values = self._values("time", time, cause)
        given = "" if cause is None else f", cause={cause!r}"
        return contrast_curves(self, self._risk_sets.last_times, values, "incidence", type, reference, given)

    def _complement(self, level: float, cause: int, slots: Ints, covariates: object = None) -> dict[str, Floats]:
        values = self._columns(level, cause, slots)
        return {"estimate": 1 - values["estimate"], "lower": 1 - values["upper"], "upper": 1 - values["lower"]}

    def quantile(
        self, probs: ArrayLike = QUARTILES, newdata: object = None, level: float = 0.95, *, cause: object = None
    ) -> pd.DataFrame:
        """The times by which the shares ``probs`` of all subjects have had each cause; NaN where they never have.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            Rows that name groups. By default, every group.
        level : float
            The confidence level.
        cause : label or list, optional
            By default, every cause.
        """
        columns = {k: partial(self._complement, level, k) for k in self._chosen(cause)}
        return self._stacked({k: self._quantile(of_cause, probs, newdata) for k, of_cause in columns.items()})

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each cause and observed time. ``n_event`` counts that cause alone.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        shared = self._overall.tidy(level).drop(columns="cumhaz")
        slots = np.flatnonzero(np.isfinite(self._risk_sets.times))
        tables = {}
        for k, events in enumerate(self._estimate.events):
            values = zip(
                ("estimate", "std_error", "conf_low", "conf_high"), self._columns(level, k, slots).values(), strict=True
            )
            tables[k] = shared.assign(n_event=events[slots], **dict(values))
        return self._stacked(tables)

    def glance(self) -> pd.DataFrame:
        """The counts, as one row. ``n_event`` is of all causes."""
        return self._glance(n_groups=len(self._frame.sides[0].encoder.strata), n_causes=len(self.causes))

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, and each cause's incidence at the end of follow-up.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        frame = self._frame
        side = self._frame.sides[0]
        sets = self._risk_sets
        percent = f"{100 * level:g}%"
        tables = {}
        for k, name in enumerate(self.causes):
            values = self._columns(level, k, sets.strata.bounds[1:] - 1).values()
            table = {
                "n": subjects_by_group(frame),
                "events": np.bincount(sets.stratum, self._estimate.events[k]),
                "by time": sets.last_times,
                **dict(zip(("incidence", "se", f"lower {percent}", f"upper {percent}"), values, strict=True)),
            }
            tables[f"Aalen-Johansen, cause {name}"] = pd.DataFrame(table, side.encoder.strata)
        facts = {
            "Errors": f"from the influence function{self._units.correction}",
            "Intervals": self._overall._conf_type,
        }
        notes = list(frame.notes)
        if self._overall._lone.any():
            notes.append("A group that lies in one cluster has no standard errors.")
        if any((table["events"] == 0).any() for table in tables.values()):
            notes.append("A curve with no events stays at 0, and its standard error of 0 is no measure of precision.")
        return Summary(self.call, self._sample_facts() | facts, tables, tuple(notes))

    def plot(
        self,
        kind: str = "event",
        ax: Axes | Sequence[Axes] | None = None,
        *,
        cause: object = None,
        conf_int: bool = True,
        level: float = 0.95,
        groups: Groups = None,
        labels: Labels = None,
        panels: Panels = False,
    ) -> Axes:
        """Draw each cause's incidence (``"event"``) or the chance of being free of all (``"survival"``).

        Parameters
        ----------
        kind : {"event", "survival"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        cause : label or list, optional
            By default, every cause.
        conf_int : bool
            Whether to give confidence limits.
        level : float
            The confidence level.
        groups, labels, panels
            As in :meth:`SurvFit.plot`.
        """
        check_choice("kind", kind, ("event", "survival"))
        if kind == "survival":
            return self._overall.plot(
                kind,
                ax,
                conf_int=conf_int,
                mark_censored=False,
                level=level,
                groups=groups,
                labels=labels,
                panels=panels,
            )
        (times,) = self._frame.times
        chosen = self._chosen(cause)
        names = self._frame.sides[0].encoder.strata
        canvas = Canvas(ax, names, Choice(groups, labels, panels), times.name, "Cumulative incidence")
        start = pd.DataFrame({"time": [0.0 if times.entry is None else times.entry.min()], "estimate": 0.0})
        for k in chosen:
            curves = self._whole_curves(partial(self._columns, level, k), None)[0]
            for group in canvas.shown:
                curve = pd.concat([start, curves[group.index]])
                title = ", ".join(filter(None, [f"cause {self.causes[k]}", group.label]))
                _plotting.step_curve(group.ax, curve["time"], curve, title, conf_int, canvas.style(group, k))
        return canvas.finish()
