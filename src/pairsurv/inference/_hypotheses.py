"""Chi-square tests, and linear hypotheses written as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import ArgumentError, FitError, listing, suggestion
from pairsurv._types import Floats
from pairsurv.inference._summary import format_p
from pairsurv.numerics._linalg import independent_columns
from pairsurv.saved._envelope import SavedFields


@dataclass(frozen=True, repr=False)
class HypothesisTest(SavedFields):
    """The outcome of a test.

    Attributes
    ----------
    method, hypothesis : str
    statistic : float
    df : int
    p_value : float
    denominator_df : float
        Infinite for a chi-square test. With few clusters ``statistic / df`` is referred to an F distribution.
    """

    method: str
    hypothesis: str
    statistic: float
    df: int
    p_value: float
    denominator_df: float = np.inf

    def tidy(self) -> pd.DataFrame:
        """The attributes as a table of one row."""
        table = pd.DataFrame([vars(self)])
        return table if self.denominator_df < np.inf else table.drop(columns="denominator_df")

    def __repr__(self) -> str:
        return f"{self.method} of {self.hypothesis}\n{outcome(self)}"


def outcome(test: HypothesisTest) -> str:
    p = format_p(test.p_value)
    statistic = f"chi-square = {test.statistic:.4g} on {test.df} df"
    if test.denominator_df < np.inf:
        statistic = f"F = {test.statistic / test.df:.4g} on {test.df} and {test.denominator_df:.3g} df"
    return f"{statistic}, p {'< ' + p[1:] if '<' in p else '= ' + p}"


def chi_square_test(
    method: str, hypothesis: str, statistic: float, df: int, variance_df: float = np.inf
) -> HypothesisTest:
    """If the variance behind the statistic has finite degrees of freedom, it is Hotelling's test."""
    statistic = float(np.maximum(statistic, 0.0))
    if variance_df < np.inf and df:
        left = float(max(variance_df - df + 1, 1.0))
        statistic *= left / (left + df - 1)
        return HypothesisTest(method, hypothesis, statistic, df, float(special.fdtrc(df, left, statistic / df)), left)
    return HypothesisTest(method, hypothesis, statistic, df, float(special.chdtrc(df, statistic)))


def score_statistic(score: Floats, covariance: Floats, usual: Floats | float = 0.0) -> float:
    """NaN if the covariance is singular, or is only rounding noise beside the ``usual`` size of its variances."""
    if not len(score) or not independent_columns(covariance, np.fmax(np.diag(covariance), 1e-6 * usual)).all():
        return np.nan
    return float(score @ np.linalg.solve(covariance, score))


def wald_test(
    estimate: Floats, covariance: Floats, contrasts: Floats, null: Floats, hypothesis: str, df: float = np.inf
) -> HypothesisTest:
    """The test of ``contrasts @ estimate = null``. Constraints that others imply add no degree of freedom."""
    involved = contrasts.any(axis=0)
    contrasts = contrasts[:, involved]
    covariance = covariance[np.ix_(involved, involved)]
    if np.isnan(covariance).any():
        raise FitError(
            "The test involves a coefficient that has no standard error: it is aliased or at the edge of its "
            'range, or the fit has se="none".'
        )
    augmented = np.column_stack([contrasts, null])
    keep = independent_columns(contrasts @ contrasts.T)
    if not keep.any() or (independent_columns(augmented @ augmented.T) & ~keep).any():
        raise ArgumentError(f"The hypothesis {hypothesis!r} is empty or contradicts itself.")
    contrasts = contrasts[keep]
    gap = contrasts @ estimate[involved] - null[keep]
    spread = contrasts @ covariance @ contrasts.T
    if not independent_columns(spread).all():
        raise FitError("The covariance is singular: there are too few pairs, clusters or replicates for this test.")
    return chi_square_test("Wald test", hypothesis, float(gap @ np.linalg.solve(spread, gap)), len(gap), df)


_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def parse_hypothesis(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Contrasts and null values from text such as ``"a = b = c, 2 * d - e = 1"``. A lone term equals zero.

    Coefficient names hold commas and signs, as ``[40, 46)`` does, so they are matched first, longest first.
    """
    squeezed = {"".join(name.split()): index for index, name in enumerate(names)}
    if len(squeezed) < len(names):
        raise ArgumentError("Two coefficient names differ only by spaces. Pass the hypothesis as a matrix.")
    known = "|".join(re.escape(name) for name in sorted(squeezed, key=len, reverse=True)) or "(?!)"
    term = re.compile(
        rf"(?P<sign>[+-]?)(?:(?:(?P<factor>{_NUMBER})\*)?(?P<quote>`?)(?P<name>{known})(?P=quote)"
        rf"|(?P<constant>{_NUMBER}))(?P<end>(?=[+-])|==?|,|\Z)"
    )
    rows: list[Floats] = []
    rest = "".join(text.split())
    sides = [np.zeros(len(names) + 1)]
    while True:
        match = term.match(rest)
        if match is None:
            hint = suggestion(re.split("[=+*]", rest)[0], names)
            raise ArgumentError(
                f"The hypothesis cannot be read at {rest[:30]!r}.{hint} The coefficients are {listing(names, 12)}."
            )
        position = -1 if match["constant"] else squeezed[match["name"]]
        sides[-1][position] += float(match["sign"] + (match["constant"] or match["factor"] or "1"))
        rest = rest[match.end() :]
        if match["end"].startswith("="):
            sides.append(np.zeros(len(names) + 1))
        elif match["end"] == "," or not rest:
            rows += [a - b for a, b in pairwise(sides)] or sides
            sides = [np.zeros(len(names) + 1)]
            if not match["end"]:
                return np.array(rows)[:, :-1], -np.array(rows)[:, -1]
