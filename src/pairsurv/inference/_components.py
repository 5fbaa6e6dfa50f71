"""Variance components: the shares of a normal variable's variance that genes and a shared home explain.

Two relatives have the correlation ``shares @ design``. The shares are the last parameters of a likelihood, which may
be weighted or pairwise. Its intervals and tests come from likelihood ratios, scaled to agree with the sandwich.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import ArgumentError, FitError, check_level
from pairsurv._types import Bools, Floats
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._intervals import critical_value
from pairsurv.numerics._constrained import Region, curvature, maximise_within, null_space
from pairsurv.numerics._linalg import independent_columns, inverse
from pairsurv.numerics._newton import Derivatives, Objective

MEANINGS = {"A": "additive genes", "C": "a shared home", "D": "dominance"}
# The least share E, which keeps every correlation below 1.
LEAST_OWN = 1e-6
_DRAWS = 4096
_GAIN = 1e-5  # how nearly a profile's log likelihood is maximised


def component_letters(components: object) -> str:
    """The shared components of a model such as "ACE", in the order A, C, D."""
    text = components.upper() if isinstance(components, str) else ""
    letters = "".join(letter for letter in MEANINGS if letter in text)
    if sorted(text) != sorted(letters + "E"):
        raise ArgumentError(
            f'components must be E with any of A, C and D, as in "ACE", "ADE", "AE" or "CE"; got {components!r}.'
        )
    return letters


def component_design(letters: str, kinship: Floats, dominance: Floats, home: Floats | Bools) -> Floats:
    """The coefficient (k, m) of each component in the correlation of m pairs."""
    coefficients = {"A": 2 * kinship, "C": home, "D": dominance}
    return np.array([coefficients[letter] for letter in letters], dtype=float).reshape(len(letters), len(kinship))


def require_distinct(letters: str, design: Floats, where: str = "") -> None:
    """Refuse components that these pairs cannot tell apart. ``where`` names their group, as in " in country=SE"."""
    distinct = independent_columns(design @ design.T)
    if distinct.all():
        return
    position = int(np.argmin(distinct))
    letter = letters[position]
    if not design[position].any():
        raise FitError(f"No pair{where} shares {letter} ({MEANINGS[letter]}). Leave it out of components.")
    raise FitError(
        f"The relatives{where} cannot tell {letter} ({MEANINGS[letter]}) from {' and '.join(letters[:position])}: "
        "that needs more kinds of related pair, such as both identical and fraternal twins. Leave one of them out of "
        "components."
    )


def share_region(n_other: int, n_shares: int, n_groups: int = 1) -> Region:
    """Where no share is negative, for ``n_other`` free parameters and then ``n_shares`` for each group.

    Each group has a constraint for each of its shares, and then one for E.
    """
    block = np.vstack([np.eye(n_shares), -np.ones(n_shares)])
    bound = np.append(np.zeros(n_shares), LEAST_OWN - 1)
    matrix = np.kron(np.eye(n_groups), block)
    return Region(np.hstack([np.zeros((len(matrix), n_other)), matrix]), np.tile(bound, n_groups))


def _quadratic(centre: Floats, precision: Floats, point: Floats) -> Derivatives:
    gradient = precision @ (centre - point)
    return float(gradient @ (point - centre)) / 2, gradient, -precision


def _along(objective: Objective, origin: Floats, directions: Floats, position: Floats) -> Derivatives | None:
    """The objective at ``origin + directions @ position``, with its derivatives in the position."""
    found = objective(origin + directions @ position)
    if found is None:
        return None
    value, gradient, hessian = found
    return value, gradient @ directions, directions.T @ hessian @ directions


@dataclass(frozen=True)
class ShareLikelihood:
    """A log likelihood in p parameters, with its maximum ``point`` in the ``region``.

    ``naive`` (p, p) is the inverse of the information, and ``robust`` the sandwich. Both ignore the constraints.
    """

    objective: Objective
    point: Floats
    region: Region
    naive: Floats
    robust: Floats
    df: float = np.inf  # of the sandwich

    @classmethod
    def normal(cls, point: Floats, unconstrained: Floats, covariance: Floats, df: float = np.inf) -> "ShareLikelihood":
        """The normal approximation, for k shares and no other parameter.

        ``point`` is the estimate. At a bound, ``unconstrained`` is one Newton step from it that ignores the bounds,
        and ``covariance`` is the sandwich of that step.
        """
        objective = partial(_quadratic, unconstrained, inverse(covariance))
        return cls(objective, point, share_region(0, len(point)), covariance, covariance, df)

    def table(self, letters: str, level: float, start: int = 0) -> pd.DataFrame:
        """A row for each share from position ``start`` on, and one for E. At a bound there are no standard errors."""
        check_level(level)
        if not letters:
            return pd.DataFrame({"component": ["E"], "estimate": 1.0, "se": 0.0, "lower": 1.0, "upper": 1.0})
        shares = np.eye(len(self.point))[start : start + len(letters)]
        contrasts = np.vstack([shares, shares.sum(axis=0)])
        estimate = contrasts @ self.point
        se = np.sqrt(np.diag(contrasts @ self.robust @ contrasts.T))
        limits = np.array([self.limits(contrast, level, 0.0, 1.0) for contrast in contrasts])
        estimate[-1] = 1 - estimate[-1]
        limits[-1] = 1 - limits[-1, ::-1]
        at_bound = estimate < 2 * LEAST_OWN
        if at_bound.any():
            se = np.full(len(se), np.nan)
            estimate = np.where(at_bound, 0.0, estimate)
            estimate /= estimate.sum()
            limits[:, 0] = np.minimum(limits[:, 0], estimate)
            limits[:, 1] = np.maximum(limits[:, 1], estimate)
        columns = {"estimate": estimate, "se": se, "lower": limits[:, 0], "upper": limits[:, 1]}
        return pd.DataFrame({"component": [*letters, "E"], **columns})

    def limits(self, contrast: Floats, level: float, lowest: float, highest: float) -> tuple[float, float]:
        """The values of ``contrast @ point`` that the scaled likelihood ratio does not reject."""
        from scipy.optimize import brentq

        variance = contrast @ self.robust @ contrast
        claimed = contrast @ self.naive @ contrast
        inflation = variance / claimed if claimed > 0 else np.nan
        if not 0 < inflation < np.inf:
            return np.nan, np.nan
        critical = float(critical_value(level, self.df))
        top = maximise_within(self.objective, self.point, self.region)
        centre = float(contrast @ top.point)
        derivatives = self.objective(top.point)
        assert derivatives is not None
        metric = curvature(derivatives[2])

        def excess(value: float) -> float:
            drop = top.value - self._profile(contrast, value, top.point, metric)
            return float(np.sqrt(np.clip(2 * drop / inflation, 0, 1e6))) - critical

        def limit(end: float) -> float:
            room = abs(end - centre) - 2 * LEAST_OWN
            direction = 1.0 if end > centre else -1.0
            inside = centre
            distance = min(critical * float(np.sqrt(variance)), room / 2)
            while room > 0:
                value = centre + direction * distance
                gap = excess(value)
                if abs(gap) < 0.02:
                    # The root of the ratio is nearly linear, and in a large sample each evaluation is costly.
                    return float(centre + direction * min(room, distance * critical / (critical + gap)))
                if gap > 0:
                    return float(brentq(excess, inside, value, xtol=1e-3 * distance))
                if distance == room:
                    break
                inside = value
                distance = min(1.5 * distance, room)
            return end

        estimate = float(contrast @ self.point)
        return min(limit(lowest), estimate), max(limit(highest), estimate)

    def _profile(self, contrast: Floats, value: float, top: Floats, metric: Floats) -> float:
        """The greatest log likelihood at which ``contrast @ point`` has this value."""
        towards = np.linalg.solve(metric, contrast)
        if np.abs(towards).max() > 10 * abs(contrast @ towards):
            towards = contrast  # the likelihood is too flat for its curvature to be a guide
        origin = top + towards * (value - contrast @ top) / (contrast @ towards)
        directions = null_space(contrast[None])
        region = self.region.along(origin, directions)
        start = region.nearest(np.zeros(directions.shape[1]), directions.T @ metric @ directions)
        return maximise_within(partial(_along, self.objective, origin, directions), start, region, _GAIN).value

    def test(self, null: Floats, contrasts: Floats, one_sided: Bools, hypothesis: str) -> HypothesisTest:
        """The test that ``contrasts`` (r, p) of the parameters are 0. The ``one_sided`` ones cannot be negative.

        ``null`` (p,) is the maximum under the hypothesis. The likelihood ratio is multiplied by the ratio of two score
        statistics, the sandwich's over the naive one (Pace, Salvan and Sartori 2011, Statistica Sinica 21, 129). It
        then follows a mixture of chi-square distributions (Self and Liang 1987, JASA 82, 605).
        """
        robust = contrasts @ self.robust @ contrasts.T
        naive = contrasts @ self.naive @ contrasts.T
        at_null = self.objective(null)
        if at_null is None or not np.isfinite(robust).all() or not independent_columns(robust).all():
            raise FitError('The test needs standard errors: there are too few pairs, or the fit has se="none".')
        ratio = 2 * (maximise_within(self.objective, self.point, self.region).value - at_null[0])
        step = contrasts @ self.naive @ at_null[1]
        naive_score = _cone_statistic(step, naive, one_sided)
        statistic = 0.0
        if ratio > 1e-9 and naive_score > 0:
            statistic = ratio * _cone_statistic(step, robust, one_sided) / naive_score
        chances = _mixture(robust[np.ix_(one_sided, one_sided)])
        degrees = np.arange(len(chances)) + (~one_sided).sum()
        some = np.maximum(degrees, 1)
        tails = special.chdtrc(some, statistic)
        if self.df < np.inf:
            tails = special.fdtrc(some, self.df, statistic / some)
        p_value = float(chances @ np.where(degrees > 0, tails, 0.0)) if statistic > 0 else 1.0
        method = "Scaled likelihood-ratio test"
        if one_sided.any():
            method += ", at the boundary,"
        return HypothesisTest(method, hypothesis, float(statistic), len(contrasts), p_value)

    def test_zero(self, contrasts: Floats, one_sided: Bools, hypothesis: str) -> HypothesisTest:
        """As ``test``, which it gives the maximum under the hypothesis."""
        origin = np.zeros(len(self.point))
        directions = null_space(contrasts)
        region = self.region.along(origin, directions)
        start = region.nearest(self.point @ directions, np.eye(directions.shape[1]))
        null = maximise_within(partial(_along, self.objective, origin, directions), start, region).point
        return self.test(directions @ null, contrasts, one_sided, hypothesis)

    def test_absent(self, absent: Bools, hypothesis: str) -> HypothesisTest:
        """The test that the shares marked in ``absent`` (p,) are 0."""
        return self.test_zero(np.eye(len(absent))[absent], np.ones(absent.sum(), dtype=bool), hypothesis)


def _cone_statistic(estimate: Floats, covariance: Floats, one_sided: Bools) -> float:
    """Wald's statistic for 0, against alternatives whose ``one_sided`` entries are not negative."""
    precision = np.linalg.inv(covariance)
    cone = Region(np.eye(len(estimate))[one_sided], np.zeros(one_sided.sum()))
    nearest = cone.nearest(estimate, precision.astype(float))
    return float(nearest @ precision @ nearest)


def _mixture(covariance: Floats) -> Floats:
    """The chances that 0, 1, ..., r of r estimates with this covariance are positive, when none may be negative."""
    size = len(covariance)
    if size < 2:
        return np.full(size + 1, 1 / (size + 1))
    if size == 2:
        neither = np.arccos(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])) / (2 * np.pi)
        return np.array([neither, 0.5, 0.5 - neither])
    from scipy.optimize import nnls
    from scipy.stats import qmc

    # Evenly spread points, and not random ones, so that a p-value is the same each time.
    draws = special.ndtri(qmc.Sobol(size, scramble=False).random(_DRAWS) + 0.5 / _DRAWS)
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    positive = [np.count_nonzero(nnls(root, draw)[0]) for draw in draws]
    return np.bincount(positive, minlength=size + 1) / _DRAWS
