"""What a table shows of a result that has no coefficients: a few values of its curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv.inference._fit import Fit
from pairsurv.models.cuminc2._result import CumInc2
from pairsurv.models.survfit._incidence import IncidenceFit
from pairsurv.models.survfit._result import SurvFit
from pairsurv.models.survfit._turnbull import TurnbullFit
from pairsurv.models.survfit2._result import SurvFit2

MEDIAN = "median"
_BROOM = {"lower": "conf_low", "upper": "conf_high"}
_VALUES = ["estimate", "conf_low", "conf_high"]


def median_label(group: str) -> str:
    return f"Median, {group}" if group else "Median"


def medians_of(curves: SurvFit | TurnbullFit, level: float) -> pd.DataFrame:
    """Each group's median with its limits, by the group's name."""
    medians = curves.quantile(0.5, level=level).rename(columns=_BROOM)
    return medians[_VALUES].set_axis(list(curves._frame.sides[0].encoder.strata))


def curve_values(fit: Fit, times: ArrayLike | None, level: float) -> tuple[pd.DataFrame, str]:
    """Return ``estimate, conf_low, conf_high`` by the label of a row, and what they are."""
    if isinstance(fit, SurvFit | TurnbullFit):
        if times is None:
            return medians_of(fit, level).rename(index=median_label), MEDIAN
        return _labelled(fit.predict(times, level=level)), "survival"
    if isinstance(fit, IncidenceFit):
        followed = fit._risk_sets.last_times.min()
        return _labelled(fit.predict(followed if times is None else times, level=level)), "cumulative incidence"
    if isinstance(fit, CumInc2):
        return _labelled(fit.tidy(level, times=times)), "as the row says"
    other: Any = fit
    if times is None:
        values = other.tidy(level)
    elif fit._frame.serial:
        values = other.predict(times, times, type="distribution", level=level)
    elif isinstance(fit, SurvFit2):
        values = fit.predict(times, times, level=level)
    else:
        values = other.predict(times, level=level)
    if fit._frame.serial:
        return _labelled(values), "joint distribution"
    return _labelled(values), "joint survival" if isinstance(fit, SurvFit2) else "cumulative incidence"


def _labelled(values: pd.DataFrame) -> pd.DataFrame:
    values = values.rename(columns=_BROOM)
    labels = pd.Index([_label(row) for row in values.to_dict("records")], dtype=object)
    return values[_VALUES].set_axis(labels)[~labels.duplicated()]


def _label(row: dict[str, Any]) -> str:
    """For example ``cause 1, arm=a at 12``."""
    parts = [str(row.get("type", "")).replace("_", " ")]
    if "cause" in row:
        parts.append(f"cause {row['cause']}")
    parts.append(str(row.get("strata", "")))
    times = [np.format_float_positional(row[name], 6, fractional=False, trim="-") for name in _time_columns(row)]
    when = times[0] if len(set(times)) == 1 else f"({', '.join(times)})"
    return f"{', '.join(filter(None, parts))} at {when}".strip()


def _time_columns(row: dict[str, Any]) -> list[str]:
    return ["time"] if "time" in row else ["t1", "t2"]
