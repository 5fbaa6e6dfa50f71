"""The events and the median of each group that a fit to one event time compares."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._types import Bools, Ints
from pairsurv.inference._contrasts import SIGNS
from pairsurv.inference._fit import CoefficientFit, Fit, format_count
from pairsurv.inference._units import Units
from pairsurv.models._causes import has_cause
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.report._curves import medians_of
from pairsurv.models.rmst._result import RmstContrast, RmstFit
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.models.survfit._call import survfit
from pairsurv.models.survfit._contrast import CurveContrast
from pairsurv.models.survfit._incidence import IncidenceFit
from pairsurv.models.survfit._result import SurvFit
from pairsurv.models.survfit._turnbull import TurnbullFit
from pairsurv.models.survreg._result import SurvRegFit
from pairsurv.tables._values import Factor, Numbers, as_factor


@dataclass(frozen=True)
class Grouping:
    """One way of dividing the n rows."""

    names: list[str]
    codes: Ints  # (n,)
    terms: list[str]  # for each group, the name that its coefficient has if it has one


def groupings(fit: Fit, terms: Collection[str] | None = None) -> list[Grouping]:
    """A fit's groups; or for a regression each factor and indicator that has one of these terms, if there is any."""
    frame = fit._frame
    if len(frame.times) != 1:
        return []
    side = frame.sides[0]
    if isinstance(fit, RmstFit | RmstContrast | CurveContrast) or not isinstance(fit, CoefficientFit):
        return [Grouping(list(side.encoder.strata), side.design.stratum, list(side.encoder.strata))]
    found = []
    for name, values in side.variables.items():
        is_indicator = isinstance(values, Numbers) and np.isin(values.values, (0, 1)).all()
        if not (is_indicator or isinstance(values, Factor)):
            continue
        factor = as_factor(values).without_unused()
        own = [name + level for level in factor.labels]
        if is_indicator and name in fit._names:
            own[-1] = name
        if any(term in fit._names and (terms is None or term in terms) for term in own):
            found.append(Grouping([f"{name}={level}" for level in factor.labels], factor.codes, own))
    return found or [Grouping([""], np.zeros(len(frame), dtype=np.intp), [""])]


def _events(fit: Fit) -> dict[str, Bools]:
    """The rows that end in the fit's event. With several causes there is an entry for each, by its name."""
    (seen,) = fit._frame.times
    if seen.cause is None:
        return {"": seen.event}
    causes = [str(getattr(fit, "cause", None))]
    if isinstance(fit, IncidenceFit):
        causes = list(fit.causes)
    elif isinstance(fit, CurveContrast):
        causes = list(fit._compared.points.causes)
    if len(causes) == 1 and not isinstance(fit, IncidenceFit):
        return {"": has_cause(seen, causes[0])}
    return {f"cause {cause}": has_cause(seen, cause) for cause in causes}


def n_events(fit: Fit) -> int:
    """The number of rows that end in the event of a fit to one time, which may be one cause of several."""
    return sum(int(event.sum()) for event in _events(fit).values())


def _tally(fit: Fit, event: Bools, rows: Bools) -> str:
    """The events over the subjects, as ``54/197``. Weights count only if they stand for repeated rows."""
    frame = fit._frame
    weights = frame.weights if Units.of(frame).are_counts else np.ones(len(frame))
    counted = np.flatnonzero(rows)
    if frame.subject is not None:
        counted = counted[np.unique(frame.subject[counted], return_index=True)[1]]
    return f"{format_count(weights[rows & event].sum())}/{format_count(weights[counted].sum())}"


def events_by_group(fit: Fit, terms: Collection[str]) -> dict[str, str]:
    """The rows of a table, by their labels."""
    cells = {}
    for grouping in groupings(fit, terms):
        for cause, event in _events(fit).items():
            for k, name in enumerate(grouping.names):
                cells[", ".join(filter(None, ["Events/n", cause, name]))] = _tally(fit, event, grouping.codes == k)
    return cells


def events_of_term(fit: CoefficientFit, term: str) -> str:
    """The events of the two groups that a coefficient compares, or else of all rows. A fit on pairs has none."""
    if len(fit._frame.times) != 1:
        return ""
    events = _events(fit)
    cause = next((name for name in events if term.startswith(f"{name}: ")), next(iter(events)))
    compared = _compared(fit, term.removeprefix(f"{cause}: ")) or [np.ones(fit.n, dtype=bool)]
    return " vs ".join(_tally(fit, events[cause], rows) for rows in compared)


def _compared(fit: CoefficientFit, term: str) -> list[Bools]:
    """The rows of a term's own group, and those of its reference group if it has one."""
    for grouping in groupings(fit):
        if isinstance(fit, RmstContrast | CurveContrast):
            base = grouping.names.index(fit.reference)
            for k, name in enumerate(grouping.names):
                stem = f"{name} {SIGNS[fit.type]} {fit.reference}"
                if term == stem or term.startswith(f"{stem} at "):
                    return [grouping.codes == k, grouping.codes == base]
        elif term in grouping.terms:
            references = [k for k, own in enumerate(grouping.terms) if own not in fit._names]
            return [grouping.codes == k for k in [grouping.terms.index(term), *references[:1]]]
    return []


def medians_by_group(fit: Fit, terms: Collection[str], level: float) -> pd.DataFrame | None:
    """The medians of the groups' own curves. It is None where such a curve would not be valid."""
    if isinstance(fit, CurveContrast):
        fit = fit._curves
    if isinstance(fit, SurvFit | TurnbullFit):
        return medians_of(fit, level)
    # A margin that was fitted with its partner may be censored by it, or selected through it.
    alone = type(fit) is CoxFit or (isinstance(fit, SurvRegFit) and not fit._estimation.joint)
    if not (alone or isinstance(fit, SurvDiff | RmstFit | RmstContrast)) or fit._frame.times[0].cause is not None:
        return None
    found = [_medians(fit, grouping, level) for grouping in groupings(fit, terms) if _is_fixed(fit, grouping)]
    return pd.concat(found) if found else None


def _is_fixed(fit: Fit, grouping: Grouping) -> bool:
    """Whether each subject stays in one group."""
    subject = fit._frame.subject
    return subject is None or np.unique([subject, grouping.codes], axis=1).shape[1] == subject.max() + 1


def _medians(fit: Fit, grouping: Grouping, level: float) -> pd.DataFrame:
    frame = fit._frame
    (seen,) = frame.times
    columns = {"time": seen.time, "upper": seen.upper, "status": seen.event, "entry": seen.entry}
    table = {name: values for name, values in columns.items() if values is not None} | {"group": grouping.codes}
    response = 'time, upper, type = "interval2"' if seen.has_intervals else "time, status"
    if seen.entry is not None:
        response += ", entry = entry"
    counts = Units.of(frame).are_counts
    cluster = frame.cluster
    if cluster is None and not counts:
        cluster = frame.subject
    curves = survfit(
        f"Surv({response}) ~ group",
        table,
        weights=frame.weights,
        weight_type="counts" if counts and cluster is None else "sampling",
        cluster=cluster,
        robust="corrected" if fit._corrected and not seen.has_intervals else None,
    )
    assert isinstance(curves, SurvFit | TurnbullFit)
    return medians_of(curves, level).set_axis(grouping.names)
