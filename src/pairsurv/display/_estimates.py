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
        named += (
            [(str(k), x) for k, x in given.items()] if isinstance(given, Mapping) else [(f"({len(named) + 1})", given)]
        )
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
    known = list(dict.fromkeys(term for own in gathered for term in own.values.index))
    chosen = known if terms is None else list(terms) if np.ndim(terms) else [terms]
    for term in chosen:
        if term not in known and any(term in fit._names for _, fit in named):
            raise ArgumentError(f"{term!r} belongs to a baseline, and has no ratio. Show it without exponentiate=True.")
        check_choice("terms", term, known)
    if not chosen:
        raise ArgumentError(f"{call}() has no coefficient to show.")
    shown = list(dict.fromkeys(map(str, chosen)))
    return [_named_for(shown, own) for own in gathered], shown


def _named_for(shown: list[str], own: ReportedEstimates) -> ReportedEstimates:
    """The name of the effects does not fit a baseline's coefficients beside them."""
    baseline = own.fit._names[~own.fit._is_effect]
    if own.values.index.intersection(baseline).isin(shown).any():
        return replace(own, measure="coefficient")
    return own


def _read(name: str, fit: CoefficientFit, exponentiate: bool, level: float) -> ReportedEstimates:
    values = fit.tidy(level).set_index("term")
    null = pd.Series(fit._coefficients.null, values.index, dtype=float)
    if exponentiate:
        ratios = fit._exponentiated(values)[fit._is_effect]
        return ReportedEstimates(name, fit, ratios, str(fit._ratio_name), np.exp(null), True)
    return ReportedEstimates(name, fit, values, fit._estimate_name, null, fit._coefficients.scale is LOG)
