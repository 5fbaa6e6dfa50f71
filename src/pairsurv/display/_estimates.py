"""What a table and a forest plot read of their fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, check_choice, check_flag
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._intervals import LOG

Fits = CoefficientFit | Mapping[str, CoefficientFit]


@dataclass(frozen=True)
class ReportedEstimates:
    """The estimates of one fit, on the scale on which they are shown."""

    name: str
    fit: CoefficientFit
    values: pd.DataFrame  # estimate, conf_low and conf_high, by term
    measure: str  # what they are
    null: pd.Series  # by term: no effect; NaN if there is no such value
    are_ratios: bool


def gather(
    call: str, fits: Sequence[Fits], terms: str | Sequence[str] | None, exponentiate: bool, level: float
) -> tuple[list[ReportedEstimates], list[str]]:
    """Each fit's estimates, and the terms to show, in order."""
    check_flag("exponentiate", exponentiate)
    named: list[tuple[str, CoefficientFit]] = []
    for given in fits:
        if isinstance(given, Mapping):
            named += [(str(name), fit) for name, fit in given.items()]
        else:
            named.append((f"({len(named) + 1})", given))
    if not named:
        raise ArgumentError(f"{call}() needs at least one fit.")
    for _, fit in named:
        if not isinstance(fit, CoefficientFit):
            raise ArgumentError(
                f"{call}() takes fits that have coefficients, one by one or in a dict by name; "
                f"got a {type(fit).__name__}."
            )
    # Beside fits of log ratios the others keep their own scale. Alone, they refuse as their tidy() does.
    insist = all(fit._ratio_name is None for _, fit in named)
    gathered = [
        _read(name, fit, exponentiate and (insist or fit._ratio_name is not None), level) for name, fit in named
    ]
    known = list(dict.fromkeys(term for reported in gathered for term in reported.values.index))
    chosen: Sequence[object]
    if terms is None:
        chosen = known
    elif np.ndim(terms):
        chosen = list(terms)
    else:
        chosen = [terms]
    for term in chosen:
        if term not in known and any(term in fit._names for _, fit in named):
            raise ArgumentError(f"{term!r} belongs to a baseline, and has no ratio. Show it without exponentiate=True.")
        check_choice("terms", term, known)
    if not chosen:
        raise ArgumentError(f"{call}() has no coefficient to show.")
    shown = list(dict.fromkeys(map(str, chosen)))
    return [_named_for(shown, reported) for reported in gathered], shown


def _named_for(shown: list[str], reported: ReportedEstimates) -> ReportedEstimates:
    """The name of the effects does not fit a baseline's coefficients beside them."""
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
