"""Comparison of nested fits."""

from itertools import pairwise
from typing import overload

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.frames._frame import Frame
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.numerics._linalg import row_space
from pairsurv.observations._observations import Observations

SAME_MODEL = "The two fits are the same model, so there is nothing to test."


@overload
def anova(fit_a: CoefficientFit, fit_b: CoefficientFit) -> HypothesisTest: ...


@overload
def anova(
    fit_a: CoefficientFit,
    fit_b: CoefficientFit,
    fit_c: CoefficientFit,
    fit_d: CoefficientFit | None = None,
    fit_e: CoefficientFit | None = None,
    fit_f: CoefficientFit | None = None,
) -> pd.DataFrame: ...


def anova(
    fit_a: CoefficientFit,
    fit_b: CoefficientFit,
    fit_c: CoefficientFit | None = None,
    fit_d: CoefficientFit | None = None,
    fit_e: CoefficientFit | None = None,
    fit_f: CoefficientFit | None = None,
) -> HypothesisTest | pd.DataFrame:
    """Test whether the smaller of two nested fits is enough. Their order does not matter.

    For ``crossratio`` fits, it is a Wald test that the fine fit's strips can be merged into the coarse fit's.
    For ``coxph``, ``survreg`` and joint ``survcopula`` fits it is a likelihood-ratio test, or a Wald test if the
    variance is robust. For ``crossreg``, ``kendall`` and two-stage ``survcopula`` fits it is a Wald test in the larger
    fit.

    Parameters
    ----------
    fit_a, fit_b : fits
        From the same call, on the same rows.
    fit_c, fit_d, fit_e, fit_f : fits, optional
        As in R, each fit is compared with the one before it.

    Returns
    -------
    HypothesisTest or DataFrame
        For three fits or more, a table with a row for each comparison.

    Examples
    --------
    >>> import pairsurv as ps
    >>> women = ps.datasets.load("menopause")  # simulated
    >>> coarse = ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", women, breaks=[40, 46])
    >>> fine = ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", women, breaks=[40, 43, 46, 50])
    >>> ps.anova(coarse, fine).df
    2
    """
    more = [fit for fit in (fit_c, fit_d, fit_e, fit_f) if fit is not None]
    if not more:
        return _test(fit_a, fit_b)
    rows = {}
    for position, (earlier, later) in enumerate(pairwise([fit_a, fit_b, *more]), start=1):
        label = f"{position} and {position + 1}"
        try:
            rows[label] = vars(_test(earlier, later))
        except ArgumentError as error:
            raise ArgumentError(f"Fits {label} cannot be compared. {error}") from None
    table = pd.DataFrame(list(rows.values()))
    table.insert(0, "fits", list(rows))
    if np.isinf(table["denominator_df"]).all():
        return table.drop(columns="denominator_df")
    return table


def _test(fit_a: CoefficientFit, fit_b: CoefficientFit) -> HypothesisTest:
    if not isinstance(fit_a, CoefficientFit) or type(fit_a) is not type(fit_b):
        kinds = f"a {type(fit_a).__name__} and a {type(fit_b).__name__}"
        raise ArgumentError(f"anova() compares two fits of one kind that have coefficients; got {kinds}.")
    difference = _difference_in_samples(fit_a._frame, fit_b._frame)
    if difference:
        raise ArgumentError(f"The fits differ in their {difference}")
    smaller, larger = sorted((fit_a, fit_b), key=lambda fit: fit.coef().notna().sum())
    return larger._compare(smaller)


def same_sample(a: Frame, b: Frame) -> bool:
    return not _difference_in_samples(a, b)


def _difference_in_samples(a: Frame, b: Frame) -> str:
    """What differs, and the advice for it. The text is empty if nothing does."""
    if len(a) != len(b):
        return f"rows ({len(a):,} and {len(b):,} used). If a covariate has missing values, drop those rows for both."
    if len(a.times) != len(b.times) or a.terminal != b.terminal or not all(map(_same_times, a.times, b.times)):
        return "rows or times. Fit both to the same rows, in the same order and with the same response."
    if not np.array_equal(a.weights, b.weights):
        return "weights. Give both the same."
    if not np.array_equal(a.cluster, b.cluster):  # type: ignore[arg-type]
        return "clusters, on which robust errors depend. Give both the same cluster()."
    return ""


def _same_times(a: Observations, b: Observations) -> bool:
    fields = ("time", "event", "entry", "upper", "cause")
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in fields)


def require_same_margins(a: Frame, b: Frame, compared: str) -> None:
    for first, second in zip(a.sides, b.sides, strict=True):
        x = first.design
        y = second.design
        same_columns = sorted(map(np.ndarray.tobytes, x.matrix)) == sorted(map(np.ndarray.tobytes, y.matrix))
        if not (same_columns and np.array_equal(x.stratum, y.stratum) and np.array_equal(x.offset, y.offset)):
            raise ArgumentError(f"The fits have different margins. anova() compares {compared} only.")


def require_nested(smaller: Floats, larger: Floats) -> None:
    """The designs are (p, n). Nesting is judged by the span of their terms, and not by their names.

    The terms are made orthogonal first. A covariate that is far from 0 would otherwise pass for the intercept.
    """
    inner = row_space(smaller)
    outer = row_space(larger)
    outside = np.linalg.norm(inner - inner @ outer.T @ outer, axis=1)
    # Nearly collinear terms fix their span less exactly.
    rounding = 100 * np.finfo(float).eps * max(_condition(smaller, inner), _condition(larger, outer))
    if outside.max(initial=0) > 1e-7 + rounding:
        raise ArgumentError("The fits are not nested: the larger model does not contain the smaller one's terms.")


def _condition(design: Floats, span: Floats) -> float:
    """The condition number of a design whose terms have length 1. ``span`` is its ``row_space``."""
    if not len(span):
        return 1.0
    return float(np.linalg.cond(span @ design.T / np.linalg.norm(design, axis=1)))


def nesting_contrasts(smaller: Floats, larger: Floats) -> Floats:
    """The contrasts of the larger design's coefficients that vanish in the smaller model."""
    from scipy.linalg import qr

    require_nested(smaller, larger)
    inner = row_space(smaller)
    outer = row_space(larger)
    if len(inner) == len(outer):
        raise ArgumentError(SAME_MODEL)
    added = qr(outer @ inner.T)[0][:, len(inner) :].T @ outer
    lengths = np.linalg.norm(larger, axis=1)
    contrasts = added @ larger.T / lengths
    # Each contrast gets a term of its own, so that a term in large units cannot swamp them all.
    leading = qr(contrasts, pivoting=True)[2][: len(contrasts)]
    return np.linalg.solve(contrasts[:, leading], contrasts) * lengths
