"""What a table and a forest plot read of their fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice, check_flag, check_level
from pairsurv.inference._fit import CoefficientFit, Fit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._intervals import LOG
from pairsurv.models.report._curves import curve_values
from pairsurv.models.survdiff._result import SurvDiff

Result = Fit | HypothesisTest
Results = Result | Mapping[str, Result]
Fits = CoefficientFit | Mapping[str, CoefficientFit]


@dataclass(frozen=True)
class ReportedEstimates:
    """The estimates of one fit, on the scale on which they are shown."""

    name: str
    fit: Result
    values: pd.DataFrame  # estimate, conf_low, conf_high and any p_value, by term. A test has no rows
    measure: str  # what they are
    null: pd.Series  # by term: no effect; NaN if there is no such value
    are_ratios: bool


def gather(
    call: str,
    fits: Sequence[Results],
    terms: str | Sequence[str] | None,
    exponentiate: bool,
    level: float,
    times: ArrayLike | None = None,
) -> tuple[list[ReportedEstimates], list[str]]:
    """Each fit's estimates, and the terms to show, in order."""
    check_flag("exponentiate", exponentiate)
    check_level(level)
    named = _by_name(call, fits)
    regressions = [fit for _, fit in named if isinstance(fit, CoefficientFit)]
    if times is not None and all(isinstance(fit, CoefficientFit | SurvDiff | HypothesisTest) for _, fit in named):
        raise ArgumentError("times= is for curves, such as those of survfit(), and none of these results is one.")
    # Beside fits of log ratios the others keep their own scale. Alone, they refuse as their tidy() does.
    insist = all(fit._ratio_name is None for fit in regressions)
    gathered = []
    for name, fit in named:
        if isinstance(fit, CoefficientFit):
            gathered.append(_read(name, fit, exponentiate and (insist or fit._ratio_name is not None), level))
        elif isinstance(fit, SurvDiff | HypothesisTest):
            gathered.append(ReportedEstimates(name, fit, pd.DataFrame(), "", pd.Series(), False))
        else:
            values, measure = curve_values(fit, times, level)
            gathered.append(ReportedEstimates(name, fit, values, measure, pd.Series(np.nan, values.index), False))
    known = list(dict.fromkeys(term for reported in gathered for term in reported.values.index))
    chosen: Sequence[object]
    if terms is None:
        chosen = known
    elif np.ndim(terms):
        chosen = list(terms)
    else:
        chosen = [terms]
    for term in chosen:
        if term not in known and any(term in fit._names for fit in regressions):
            raise ArgumentError(f"{term!r} belongs to a baseline, and has no ratio. Show it without exponentiate=True.")
        check_choice("terms", term, known)
    if not chosen and (call == "forest" or terms is not None):
        raise ArgumentError(f"{call}() has no coefficient to show.")
    shown = list(dict.fromkeys(map(str, chosen)))
    return [_named_for(shown, reported) for reported in gathered], shown


def _by_name(call: str, fits: Sequence[Results]) -> list[tuple[str, Result]]:
    named: list[tuple[str, Result]] = []
    for given in fits:
        if isinstance(given, Mapping):
            named += [(str(name), fit) for name, fit in given.items()]
        else:
            named.append((f"({len(named) + 1})", given))
    if not named:
        raise ArgumentError(f"{call}() needs at least one fit.")
    wanted = "fits that have coefficients" if call == "forest" else "fits and tests"
    for _, fit in named:
        if not isinstance(fit, CoefficientFit if call == "forest" else Result):
            advice = " Pass its contrast()." if hasattr(fit, "contrast") else ""
            raise ArgumentError(
                f"{call}() takes {wanted}, one by one or in a dict by name; got a {type(fit).__name__}.{advice}"
            )
    return named


def estimate_text(row: pd.Series, digits: int) -> str:
    """An estimate with its interval."""
    estimate, lower, upper = row[["estimate", "conf_low", "conf_high"]]
    if np.isnan(estimate):
        return "not estimable"
    first, low, high = _numbers(estimate, lower, upper, digits)
    return f"{first} (no interval)" if np.isnan([lower, upper]).any() else f"{first} ({low} to {high})"


def median_text(row: pd.Series, digits: int) -> str:
    """A median or its limit is NaN where the curve or its band does not fall to a half."""
    estimate, lower, upper = row[["estimate", "conf_low", "conf_high"]]
    first, low, high = (text.replace("nan", "not reached") for text in _numbers(estimate, lower, upper, digits))
    if not np.isnan(lower):
        return f"{first} ({low} to {high})"
    return first if np.isnan(estimate) else f"{first} (no interval)"


def _numbers(estimate: float, lower: float, upper: float, digits: int) -> list[str]:
    if digits and 0 < upper - lower < np.inf:
        digits = max(digits, min(1 - int(np.floor(np.log10(upper - lower))), 12))
    return [f"{x:z.{digits}f}" if abs(x) < 1e7 else f"{x:.2e}" for x in (estimate, lower, upper)]


def p_text(p_value: float) -> str:
    """As journals print it: with two decimals, or with three below 0.1."""
    if np.isnan(p_value):
        return ""
    if p_value < 0.001:
        return "<0.001"
    return f"{p_value:.3f}" if p_value < 0.1 else f"{p_value:.2f}"


def _named_for(shown: list[str], reported: ReportedEstimates) -> ReportedEstimates:
    """The name of the effects does not fit a baseline's coefficients beside them."""
    if not isinstance(reported.fit, CoefficientFit):
        return reported
    baseline = reported.fit._names[~reported.fit._is_effect]
    if reported.values.index.intersection(baseline).isin(shown).any():
        return replace(reported, measure="coefficient")
    return reported


def _read(name: str, fit: CoefficientFit, exponentiate: bool, level: float) -> ReportedEstimates:
    values = fit.tidy(level).set_index("term")
    null = pd.Series(fit._coefficients.null, values.index, dtype=float)
    if exponentiate:
        ratios = fit._exponentiated(values)[fit._is_effect]
        return ReportedEstimates(name, fit, ratios, str(fit._ratio_name), np.exp(null), True)
    return ReportedEstimates(name, fit, values, fit._estimate_name, null, fit._coefficients.scale is LOG)
