"""A score test from the influence of the scores, so that it allows for every stage of the fit and for clusters."""

import numpy as np

from pairsurv._types import Floats
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test
from pairsurv.inference._units import Units
from pairsurv.numerics._linalg import independent_columns
from pairsurv.solvers._scores import AddedScores


def score_test(scores: AddedScores, weights: Floats, units: Units, hypothesis: str) -> HypothesisTest | None:
    """None if the scores have no variance."""
    total = scores.influence @ weights
    covariance = units.covariance(scores.influence - total[:, None] / weights.sum())
    if not np.isfinite(covariance).all() or units.n_clusters <= len(total):
        return None
    # With very few distinct times, the fitted parameters leave some of the added ones nothing to explain.
    keep = independent_columns(covariance, units.variances(scores.direct), 1e-8)
    if not keep.any():
        return None
    statistic = float(total[keep] @ np.linalg.solve(covariance[np.ix_(keep, keep)], total[keep]))
    return chi_square_test("Score test", hypothesis, statistic, int(keep.sum()), units.most_df)
