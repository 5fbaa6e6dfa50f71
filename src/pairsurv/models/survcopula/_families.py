"""The public call ``compare_families``."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, ConvergenceWarning, FitError, silenced
from pairsurv.families._lookup import FAMILIES, ROTATED, USUAL, get_family
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models.survcopula._measures import measure
from pairsurv.models.survcopula._members import refit
from pairsurv.models.survcopula._result import CopulaFit, copula_result


def compare_families(fit: CopulaFit, families: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Refit a copula model with other families, and rank them by AIC.

    Parameters
    ----------
    fit : CopulaFit
        It gives the data, the method, the margins and the dependence terms. In clusters above two every family is
        fitted by the pairwise likelihood, Clayton's too.
    families : sequence of str, or "all", optional
        By default Clayton's, Gumbel's, Frank's, Joe's, Plackett's and the normal. ``"all"`` adds ``"bb1"``, ``"amh"``
        and every rotation that the data allow. A rotation ends the name, as in ``"gumbel-90"``, and
        :func:`survcopula` takes such names too.

    Returns
    -------
    DataFrame
        A row for each family, best first: ``log_lik, aic, delta_aic, converged, p_value``, and without dependence
        terms ``parameter, se, tau, tau_se`` before them. ``converged`` is False for an estimate at the edge of its
        range. ``p_value`` is that of :meth:`CopulaFit.test_fit`, or NaN if there is none. With ``"bb1"`` the last
        columns are ``parameter2`` and ``se2``, for its ``delta``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> pairs = ps.simulate.copula(2000, "joe", tau=0.4, seed=1)
    >>> ps.compare_families(ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", pairs)).index[0]
    'joe'
    """
    if not isinstance(fit, CopulaFit):
        raise ArgumentError(f"compare_families() takes a result of survcopula(); got a {type(fit).__name__}.")
    method = fit._method
    options = VarianceOptions("influence", 2, None, None, None)
    rows = {}
    if isinstance(families, str) and families == "all":
        ordered = method.sample.study.has_roles
        families = [name for name, family in (FAMILIES | ROTATED).items() if ordered or family.is_exchangeable]
    if families is None:
        names: Sequence[str] = list(USUAL)
    else:
        names = [families] if isinstance(families, str) else families
    if not len(names):
        raise ArgumentError("families is empty.")
    for family in [get_family(name) for name in names]:
        with silenced(ConvergenceWarning):  # the table has a column for it
            other = copula_result(fit.call, refit(method, family), options)
        row = other.glance().iloc[0][["log_lik", "aic", "converged"]].to_dict() | {"p_value": np.nan}
        with suppress(FitError):
            row["p_value"] = other.test_fit().p_value
        coef = other.coef()
        se = other.se()
        if method.estimate.problem.dependence.is_constant:
            tau = measure("tau", other._estimate, other._coefficients, np.ones((1, 1)), 0.95).iloc[0]
            row = {"parameter": coef.iloc[0], "se": se.iloc[0], "tau": tau["estimate"], "tau_se": tau["se"], **row}
        if len(family.parameters) > 1:
            row |= {"parameter2": coef.iloc[-1], "se2": se.iloc[-1]}
        rows[family.name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family").sort_values("aic")
    table.insert(table.columns.get_loc("converged"), "delta_aic", table["aic"] - table["aic"].min())
    return table
