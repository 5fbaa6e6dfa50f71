"""The public call ``to_r``."""

from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, check_level
from pairsurv.families._rotated import REVERSED
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Call, Name, Node, is_call
from pairsurv.formula._terms import unwrapped
from pairsurv.frames._frame import Frame
from pairsurv.inference._fit import record
from pairsurv.models._subjects import read_newdata
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.survcopula._result import CopulaFit
from pairsurv.models.survfit._result import SurvFit
from pairsurv.r._script import is_stacked, stacking_of
from pairsurv.r._session import Scope, versions
from pairsurv.r._translate import as_series
from pairsurv.tables._values import Basis, Numbers, as_factor


def to_r(fit: object, newdata: object = None, *, level: float = 0.95) -> Any:
    """A fit or a table as an R object, for R's own functions.

    Parameters
    ----------
    fit : fit or DataFrame
        Kaplan-Meier curves become a ``survfit`` with pairsurv's numbers, which survminer plots. A Cox fit becomes a
        ``coxph``, fitted by R to the same variables. Both carry their data. A copula fit, or a cross-ratio with no
        breaks, becomes an object of the package ``copula``, which joins the two survival functions. A table
        becomes a data frame.
    newdata : table, optional
        For a copula with ``dependence`` terms: one row of them.
    level : float
        Of a ``survfit``'s limits.

    Returns
    -------
    An object of ``rpy2.robjects``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survfit("Surv(x2, d2) ~ rx", ps.datasets.load("colon"))
    >>> list(ps.r.to_r(fit).rclass)
    ['survfit']
    """
    check_level(level)
    if newdata is not None and not isinstance(fit, CopulaFit):
        raise ArgumentError("newdata is for a result of survcopula().")
    if isinstance(fit, pd.DataFrame):
        code = "table"
        inputs = {"table": fit}
    elif isinstance(fit, SurvFit):
        code, inputs = _survfit(fit, level)
    elif type(fit) is CoxFit:
        code, inputs = _coxph(fit)
    elif isinstance(fit, CopulaFit):
        code, inputs = _copula(fit.family, _parameter(fit, newdata), fit.rotation)
    elif isinstance(fit, CrossRatioFit) and not fit.breaks:
        code, inputs = _copula("clayton", fit.coef().iloc[0] - 1)
    else:
        hint = " Convert each of its margins, or its tidy()." if hasattr(fit, "margins") else ""
        raise ArgumentError(f"R has no class for this {type(fit).__name__}.{hint}")
    scope = Scope()
    scope.assign(**inputs)
    value = scope.r_value(code)
    from rpy2 import robjects

    with robjects.default_converter.context() as converter:
        return converter.rpy2py(value)


def _copula(family: str, parameter: float, rotation: int = 0) -> tuple[str, dict[str, Any]]:
    if family == "bb1":
        raise ArgumentError("R's package copula has no bb1 family. Convert the fit's tidy(), or its parameters().")
    versions("copula")
    code = f"copula::{family}Copula(parameter)"
    if rotation:
        code = f"copula::rotCopula({code}, flip = as.logical(c{tuple(map(int, REVERSED[rotation]))}))"
    return code, {"parameter": parameter}


def _parameter(fit: CopulaFit, newdata: object) -> float:
    side = record(fit).frame.extras["dependence"]
    if side.variables and (newdata is None or len(read_newdata(newdata)) != 1):
        raise ArgumentError(f"The copula depends on {side.text}, so pass one row of that as newdata.")
    return float(fit.parameters(newdata).iloc[0, 0])


class _Variables:
    """The rows of one margin as columns for R, under the names that the formula gave them."""

    def __init__(self, frame: Frame) -> None:
        source = frame.source
        (times,) = frame.times
        table = source.table(source.used[source.member or 0])
        self._evaluator = Evaluator(stacking_of(source).stack(table) if is_stacked(frame) else table)
        self.columns: dict[str, Any] = {}
        self._names: dict[Node, str] = {}
        self._response = {"entry": times.entry, "time": times.time, "status": times.event.astype(float)}

    def add(self, name: str, values: Any) -> str:
        while name in self.columns:
            name += "_"
        self.columns[name] = values
        return name

    def name(self, node: Node, as_levels: bool = False) -> str:
        if node not in self._names:
            value = self._evaluator.column(node)
            if as_levels or not isinstance(value, Numbers | Basis):
                value = as_factor(value).without_unused()
            values = value.values if isinstance(value, Basis) else as_series(value)
            self._names[node] = self.add(node.name if isinstance(node, Name) else str(node), values)
        return self._names[node]

    def response(self) -> list[str]:
        """Add the response's columns. Call this last, so that a covariate named like one of them keeps its name."""
        return [self.add(name, values) for name, values in self._response.items() if values is not None]


_TABLE = "table <- data.frame(row.names = seq_len(n)); for (name in names(columns)) table[[name]] <- columns[[name]]\n"


def _survfit(fit: SurvFit, level: float) -> tuple[str, dict[str, Any]]:
    versions("survival")
    frame = record(fit).frame
    (side,) = record(fit).frame.sides
    tidy = fit.tidy(level)
    variables = _Variables(frame)
    terms = [variables.name(node, as_levels=True) for node in unwrapped(side.encoder.terms.strata)]
    names = {"time": "time", "n.risk": "n_risk", "n.event": "n_event", "n.censor": "n_censor", "surv": "estimate"}
    names["cumhaz"] = "cumhaz"
    if record(fit).conf_type != "none":
        names |= {"lower": "conf_low", "upper": "conf_high"}
    curves = {theirs: tidy[ours] for theirs, ours in names.items()}
    curves["std.err"] = tidy["std_error"] / tidy["estimate"]  # that of the log
    hazard_se = record(fit).hazard_se
    if hazard_se:
        curves["std.chaz"] = hazard_se()
    settings: dict[str, Any] = {
        "n": np.bincount(side.design.stratum),
        "type": "right" if frame.times[0].entry is None else "counting",
        "level": level,
        "conf_type": record(fit).conf_type,
    }
    if side.encoder.has_strata:
        settings |= {"labels": list(side.encoder.strata), "sizes": np.bincount(tidy["strata"].cat.codes)}
    inputs = {"curves": curves, "settings": settings, "terms": terms or None, "response": variables.response()}
    code = "survfit_object(curves, settings, table, build_formula(response, as.list(terms)))"
    return _TABLE + code, {**inputs, "columns": variables.columns, "n": len(frame)}


def _coxph(fit: CoxFit) -> tuple[str, dict[str, Any]]:
    versions("survival")
    frame = record(fit).frame
    terms = record(fit).frame.sides[0].encoder.terms
    if frame.clusters_repeat and (frame.weights != 1).any():
        raise ArgumentError("R's coxph has no weights that count whole pairs. Repeat the rows, and fit again.")
    if record(fit).estimates_weights:
        raise ArgumentError("R's coxph would take the weights of the sampling design as known.")
    variables = _Variables(frame)
    specials = {}

    def name(node: Node) -> str:
        found = variables.name(node)
        if isinstance(node, Call) and is_call(node, "strata", "offset"):
            specials[found] = node.function
        return found

    products = [*terms.products, *((node,) for node in (*terms.strata, *terms.offsets))]
    named = {str(k): [name(node) for node in product] for k, product in enumerate(products)}
    options = {}
    if (frame.weights != 1).any():
        options["weights"] = variables.add("weight", frame.weights)
    if record(fit).robust:
        unit = frame.subject if frame.cluster is None else frame.cluster
        options["cluster"] = variables.add("id", np.arange(fit.n) if unit is None else unit)
    inputs = {"terms": named, "specials": specials, "options": options, "response": variables.response()}
    inputs |= {"ties": record(fit).ties, "robust": record(fit).robust, "columns": variables.columns, "n": fit.n}
    return _TABLE + "coxph_object(table, build_formula(response, terms, specials), options, ties, robust)", inputs
