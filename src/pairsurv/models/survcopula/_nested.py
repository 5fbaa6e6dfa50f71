"""Likelihood-ratio tests of the families within BB1. Each lies on an edge of its range.

Let L be twice the gain in log likelihood over the smaller family. Let r be the variance of the tested parameter,
divided by the variance that the likelihood's curvature implies. It is 1 for a joint fit whose errors come from the
information, and otherwise allows for estimated margins, clusters and weights. The hypothesis lies on the edge of the
range, so L / r is 0 in half of all samples, and

    p = 1/2 P(chi^2_1 > L / r).

In a two-stage fit with ties, both likelihoods count each event over its whole jump, as the test of fit does.

Independence lies on both edges. With L the gain over it, its p-value is 1/2 P(chi^2_1 > L) + 1/4 P(chi^2_2 > L). The
weight 1/4 is an upper bound, so this errs on the large side.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pairsurv.families._bb1 import PositiveClayton
from pairsurv.families._lookup import get_family
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test
from pairsurv.models.survcopula._members import refit
from pairsurv.models.survcopula._method import Errors, Method
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._joint import Joint
from pairsurv.solvers._two_stage import TwoStage
from pairsurv.solvers._whole_jumps import on_whole_jumps

#: The family that is left when each of BB1's parameters drops out.
WITHIN_BB1 = ("gumbel", "clayton")


def on_the_edge(test: HypothesisTest, n_edges: int = 1) -> HypothesisTest:
    """From a test on 1 df, to one of parameters that end their ranges under the hypothesis.

    With two, both estimates are inside a quarter of the time if their scores are uncorrelated, and less often if, as
    in BB1, the correlation is positive. So the p-value errs on the large side.
    """
    p_value = test.p_value / 2
    if n_edges == 2:
        if test.denominator_df < np.inf:
            both_inside = special.fdtrc(2, test.denominator_df, test.statistic / 2)
        else:
            both_inside = special.chdtrc(2, test.statistic)
        p_value += both_inside / 4
    p_value = 1.0 if test.statistic == 0 else float(p_value)
    return replace(test, method="One-sided likelihood-ratio test", df=n_edges, p_value=p_value)


def within_bb1(method: Method) -> dict[int, HypothesisTest]:
    """For each parameter of a BB1 fit that is one number, the test that it drops out. Empty for other families."""
    problem = method.estimate.problem
    if problem.family.unrotated_name != "bb1":
        return {}
    estimate = on_whole_jumps(method.estimate, method.errors.units.are_counts)
    tested = (0, 1) if problem.dependence.is_constant else (1,)
    return {k: _drops_out(method, estimate, k) for k in tested}


def _drops_out(method: Method, estimate: CopulaEstimate, k: int) -> HypothesisTest:
    family = estimate.problem.family
    smaller = get_family(WITHIN_BB1[k], family.rotation)
    statistic = 0.0 if estimate.reduced[k] else np.nan
    if not (estimate.reduced[k] or estimate.no_maximum):
        null = refit(method, PositiveClayton() if smaller.name == "clayton" else smaller).estimate
        null = on_whole_jumps(null, method.errors.units.are_counts)
        if not (isinstance(null, Joint) and null.search.failure):
            statistic = 2 * (estimate.log_likelihood - null.log_likelihood) / inflation(estimate, method.errors, k)
    hypothesis = f"{smaller.name} within {family.name}"
    return on_the_edge(chi_square_test("", hypothesis, statistic, 1, method.errors.units.most_df))


def inflation(estimate: CopulaEstimate, errors: Errors, k: int) -> float:
    """A parameter's variance over that which the likelihood's curvature implies: the scale of its chi-square."""
    along = (np.arange(len(estimate.point)) == estimate.problem.spans[k].start).astype(float)
    gradient = estimate.gradient(along[None])
    if isinstance(estimate, Joint):
        naive = estimate.model_variances(gradient)[0]
    else:
        assert isinstance(estimate, TwoStage)
        naive = along[~estimate.held] @ estimate.naive_covariance()[0] @ along[~estimate.held]
    return float((errors.variances(gradient)[0] or np.nan) / (naive or np.nan))
