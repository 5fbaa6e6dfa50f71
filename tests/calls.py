"""Every fitting call behind one face, so that a rule about input is tested for all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps


@dataclass(frozen=True, eq=False)
class Call:
    function: Callable
    options: dict = field(default_factory=dict)
    on_pairs: bool = True
    takes: str = "covariates"  # or "groups"
    symmetric: bool = True  # in the two members
    counts_are_rows: bool = True
    by_ranks: bool = True  # else it has an intercept, in the unit of time
    predicts: bool = True
    reads_causes: bool = False  # then a status of 2 is a second cause
    keeps_lone_members: bool = False  # else a pair goes if one member's time or status is missing

    def response(self, time="x1", status="d1"):
        return f"Surv2({time}, {status}, x2, d2)" if self.on_pairs else f"Surv({time}, {status})"

    def __call__(self, data, right="g", time="x1", status="d1", **options):
        return self.function(f"{self.response(time, status)} ~ {right}", data, **(self.options | options))

    def predict(self, fit, newdata=None, t1=(0.3, 0.8), t2=(0.5, 0.4)):
        if not self.predicts:
            return None
        return fit.predict(t1, t2, newdata) if self.on_pairs else fit.predict(t1, newdata)

    def numbers(self, fit, **where):
        """Estimates and standard errors, whatever the kind of fit."""
        if isinstance(fit, ps.SurvDiff):
            return np.array([fit.statistic, fit.p_value])
        if hasattr(fit, "coef"):
            return np.concatenate([fit.coef(), fit.se()])
        return self.predict(fit, **where)[["estimate", "se"]].to_numpy().T.ravel()


CALLS = {
    "survfit": Call(ps.survfit, on_pairs=False, takes="groups"),
    "coxph": Call(ps.coxph, {"ties": "breslow"}, on_pairs=False),
    "survreg": Call(ps.survreg, on_pairs=False, by_ranks=False),
    "crossratio": Call(ps.crossratio, {"ties": "breslow"}),
    "crossreg": Call(ps.crossreg),
    "kendall": Call(ps.kendall, takes="groups", predicts=False),
    "survfit2": Call(ps.survfit2, takes="groups"),
    "survcopula": Call(ps.survcopula, {"family": "frank", "ties": "breslow"}),
    "spmle": Call(ps.survcopula, {"family": "frank", "method": "spmle"}),
    "parametric": Call(ps.survcopula, {"family": "frank", "dist": "weibull"}, by_ranks=False),
    "cuminc2": Call(ps.cuminc2, takes="groups", reads_causes=True, keeps_lone_members=True),
    "cifreg": Call(ps.cifreg, on_pairs=False, reads_causes=True),
    "rmst": Call(ps.rmst, {"horizon": 0.8}, on_pairs=False, takes="groups", by_ranks=False, predicts=False),
    "survdiff": Call(ps.survdiff, on_pairs=False, takes="groups", predicts=False),
}


def each_call(condition=lambda call: True):
    chosen = {name: call for name, call in CALLS.items() if condition(call)}
    return pytest.mark.parametrize("call", chosen.values(), ids=chosen)


each_call_of_one_cause = each_call(lambda call: not call.reads_causes)


def assert_same(call, fit, expected, rtol=1e-9):
    numbers = call.numbers(expected)
    assert np.isfinite(numbers).all()
    np.testing.assert_allclose(call.numbers(fit), numbers, rtol=rtol)


def with_entry(data, column, row, value):
    """A copy with one entry changed, whatever that does to the column's type."""
    values = data[column].tolist()
    values[row] = value
    return data.assign(**{column: pd.Series(values, index=data.index)})
