"""The joint maximum-likelihood fit, beside the two-stage fit of mets."""

from functools import partial

import pairsurv as ps
from benchmarks._bench import cohort
from benchmarks.survcopula import FORMULA, WIDE, beside_mets, clayton_members


def fit(data, family="clayton"):
    result = ps.survcopula(FORMULA, data, family, "spmle")
    assert result.convergence()["converged"]
    assert result.se().notna().all()
    assert result.margins[0].se().notna().all()
    return result


def run(bench):
    data = clayton_members(100_000)
    for family in ("clayton", "normal"):
        (ours, result), (theirs, (theta, se)) = beside_mets(partial(fit, data, family), data)
        # Two consistent estimates from one sample, of which ours is the efficient one.
        assert family != "clayton" or abs(result.coef()["theta"] - theta) < se
        work = f"`survcopula`, SPMLE, {family}, 100,000 pairs, 5 covariates"
        bench.speed(work, ours, "mets `twostageMLE`", theirs)
    wide = cohort(100_000, 2.0, [])
    for family, work in (("clayton", "`survcopula`, SPMLE"), ("normal", "`survcopula`, SPMLE, normal")):
        bench.memory(work, partial(ps.survcopula, WIDE, wide, family, "spmle"), 100_000)
    bench.growth("`survcopula`, SPMLE", clayton_members, fit, 500_000)
