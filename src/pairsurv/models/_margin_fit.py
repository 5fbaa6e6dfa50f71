"""What the fits to one event time share: survival curves for subjects."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import check_choice, listing
from pairsurv._progress import counted
from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice
from pairsurv.frames._frame import Frame
from pairsurv.frames._subjects import is_censored
from pairsurv.inference._fit import Fit
from pairsurv.inference._joint_survival import check_size, warn_past_follow_up
from pairsurv.inference._quantiles import check_probs, step_quantiles
from pairsurv.margins._margin import Covariates, Curves
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models._subjects import subject_names, subjects

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes

    Columns = Callable[[Ints, Covariates], dict[str, Floats]]

QUARTILES = (0.25, 0.5, 0.75)


class MarginFit(Fit):
    """A fit to one event time, alone or as one of the ``margins`` of a fit on pairs."""

    @abstractmethod
    def predict(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Survival at ``times``, with columns ``time, estimate, se, lower, upper``.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
            The covariates, with a row for each subject.
        level : float
            The confidence level.
        """

    @abstractmethod
    def quantile(self, probs: ArrayLike = QUARTILES, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """The times by which the shares ``probs`` have had the event, with limits.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        newdata : table, optional
            The covariates, with a row for each subject.
        level : float
            The confidence level.
        """

    @abstractmethod
    def plot(self, kind: str = "survival", ax: Axes | None = None) -> Axes:
        """Draw the curves (``"survival"``) or one minus them (``"event"``), and return the axes.

        Parameters
        ----------
        kind : {"survival", "event"}
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        """

    @abstractmethod
    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates, with broom's columns in snake case.

        Parameters
        ----------
        level : float
            The confidence level.
        """

    @property
    @abstractmethod
    def _title(self) -> str:
        """What the summary of a fit on pairs calls this margin."""

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        """What that summary shows of it."""
        return {}

    def _problems(self) -> list[str]:
        return []


class StepFit(MarginFit):
    """A fit whose curves are steps.

    The argument ``columns`` of its methods gives the value columns of ``predict`` for subjects at their slots.
    """

    @property
    @abstractmethod
    def _risk_sets(self) -> RiskSets: ...

    def _predict(self, columns: Columns, times: ArrayLike, newdata: object) -> pd.DataFrame:
        (covariates,), labels = subjects(self._frame, newdata)
        grid = self._frame.times[0].check_times("times", times).ravel()
        check_size(len(grid) * len(covariates))
        subject = np.repeat(np.arange(len(covariates)), len(grid))
        grid = np.tile(grid, len(covariates))
        covariates = covariates.take(subject)
        values = pd.DataFrame({"time": grid, **columns(self._risk_sets.locate(grid, covariates.stratum), covariates)})
        warn_past_follow_up(
            "a time", grid, self._risk_sets.last_times[covariates.stratum], values["estimate"].to_numpy()
        )
        return pd.concat([values, labels.iloc[subject].reset_index(drop=True)], axis=1)

    def _whole_curves(self, columns: Columns, newdata: object) -> tuple[list[pd.DataFrame], pd.DataFrame]:
        """Each subject's curve at all the times of its stratum, indexed by slot; and the subjects' labels.

        Subjects who are alike share one table.
        """
        (covariates,), labels = subjects(self._frame, newdata)
        sets = self._risk_sets
        profiles = np.vstack([covariates.matrix, covariates.offset, covariates.stratum])
        _, firsts, which = np.unique(profiles, axis=1, return_index=True, return_inverse=True)
        curves = []
        for subject in counted(firsts, "curves"):
            stratum = covariates.stratum[subject]
            slots = np.arange(sets.strata.bounds[stratum] + 1, sets.strata.bounds[stratum + 1])
            values = columns(slots, covariates.take(np.full(len(slots), subject)))
            curves.append(pd.DataFrame({"time": sets.times[slots], **values}, index=slots))
        return [curves[k] for k in which.ravel()], labels

    def _quantile(self, columns: Columns, probs: ArrayLike, newdata: object) -> pd.DataFrame:
        return self._quantiles_of(*self._whole_curves(columns, newdata), probs)

    def _quantiles_of(self, curves: list[pd.DataFrame], labels: pd.DataFrame, probs: ArrayLike) -> pd.DataFrame:
        wanted = check_probs(probs)
        table = {"prob": np.tile(wanted, len(curves))}
        for name in ("estimate", "lower", "upper"):
            found = [step_quantiles(c["time"].to_numpy(), c[name].to_numpy(), wanted) for c in curves]
            table[name] = np.concatenate(found)
        labels = labels.iloc[np.repeat(np.arange(len(curves)), len(wanted))].reset_index(drop=True)
        return pd.concat([pd.DataFrame(table), labels], axis=1)

    def _draw(
        self,
        curves: list[pd.DataFrame],
        labels: pd.DataFrame,
        kind: str,
        ax: Axes | Sequence[Axes] | None,
        choice: Choice,
        conf_int: bool,
        marks: bool = False,
        lines_below: int = 0,
    ) -> Canvas:
        """Draw the curves. The caller finishes the canvas."""
        check_choice("kind", kind, ("survival", "event"))
        times = self._frame.times[0]
        sets = self._risk_sets
        title = "Survival" if kind == "survival" else "Probability of the event"
        canvas = Canvas(ax, subject_names(labels), choice, times.name, title, lines_below=lines_below)
        start = {
            "time": 0.0 if times.entry is None else times.entry.min(),
            "estimate": 1,
            "lower": 1,
            "upper": 1,
        }
        for group in canvas.shown:
            curve = pd.concat([pd.DataFrame(start, index=[-1]), curves[group.index]])
            if kind == "event":
                curve[["estimate", "upper", "lower"]] = 1 - curve[["estimate", "lower", "upper"]].to_numpy()
            colour = _plotting.step_curve(group.ax, curve["time"], curve, group.label, conf_int, canvas.style(group))
            if marks:
                censored = curve[curve.index.isin(sets.exit[is_censored(self._frame)])]
                group.ax.plot(censored["time"], censored["estimate"], "|", color=colour, markersize=5)
            _plotting.probability_axis(group.ax)
        return canvas


def infinite_note(frame: Frame, curves: Curves) -> list[str]:
    names = list(compress(frame.sides[0].design.names, curves.no_maximum))
    note = (
        f"For {frame.responses[0]}, the coefficient of {listing(names)} may be infinite: the likelihood has no "
        "maximum, as when a group has no events. Its value and standard error mean nothing."
    )
    return [note] if names else []


def coefficient_problems(frame: Frame, curves: Curves) -> list[str]:
    """The summary's notes on aliased and infinite coefficients."""
    aliased = list(compress(frame.sides[0].design.names, ~curves.estimable))
    note = f"For {frame.responses[0]}, {listing(aliased)} is constant or collinear, so its coefficient is NaN."
    notes = [note] if aliased else []
    return notes + infinite_note(frame, curves)
