"""Comparison of two nested fits."""

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.frames._frame import Frame
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._hypotheses import HypothesisTest


def anova(fit_a: CoefficientFit, fit_b: CoefficientFit) -> HypothesisTest:
    """Test whether the smaller of two nested fits is enough. Their order does not matter.

    For ``crossratio`` fits, it is a Wald test that the fine fit's strips can be merged into the coarse fit's.
    For ``coxph``, ``survreg`` and joint ``survcopula`` fits it is a likelihood-ratio test, or a Wald test if the
    variance is robust. For ``crossreg``, ``kendall`` and two-stage ``survcopula`` fits it is a Wald test in the larger
    fit.

    Parameters
    ----------
    fit_a, fit_b : fits
        From the same call, on the same rows.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import pairsurv as ps
    >>> women = ps.datasets.load("menopause")  # simulated
    >>> coarse = ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", women, breaks=[40, 46])
    >>> fine = ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", women, breaks=[40, 43, 46, 50])
    >>> ps.anova(coarse, fine).df
    2
    """
    if not isinstance(fit_a, CoefficientFit) or type(fit_a) is not type(fit_b):
        kinds = f"a {type(fit_a).__name__} and a {type(fit_b).__name__}"
        raise ArgumentError(f"anova() compares two fits of one kind that have coefficients; got {kinds}.")
    if not same_sample(fit_a._frame, fit_b._frame):
        raise ArgumentError(
            f"The fits differ in their rows ({fit_a.n:,} and {fit_b.n:,} used), times, weights or clusters. "
            "If a covariate has missing values, drop those rows for both."
        )
    smaller, larger = sorted((fit_a, fit_b), key=lambda fit: fit.coef().notna().sum())
    return larger._compare(smaller)


def same_sample(a: Frame, b: Frame) -> bool:
    def arrays(frame: Frame) -> list[object]:
        return [
            frame.weights,
            frame.cluster,
            frame.terminal,
            *(x for t in frame.times for x in (t.time, t.event, t.entry, t.upper, t.cause)),
        ]

    return len(a.times) == len(b.times) and all(map(np.array_equal, arrays(a), arrays(b)))  # type: ignore[arg-type]


def require_same_margins(a: Frame, b: Frame, compared: str) -> None:
    for first, second in zip(a.sides, b.sides, strict=True):
        x = first.design
        y = second.design
        same_columns = sorted(map(np.ndarray.tobytes, x.matrix)) == sorted(map(np.ndarray.tobytes, y.matrix))
        if not (same_columns and np.array_equal(x.stratum, y.stratum) and np.array_equal(x.offset, y.offset)):
            raise ArgumentError(f"The fits have different margins. anova() compares {compared} only.")


def require_nested(smaller: Floats, larger: Floats) -> Floats:
    """The designs are (p, n), each of full rank. Nesting is judged by their columns' span, not by their names.

    Returns the smaller one's columns in terms of the larger one's, all scaled to length 1.
    """
    unit_smaller, unit_larger = (x.T / np.linalg.norm(x, axis=1) for x in (smaller, larger))
    combination = np.linalg.lstsq(unit_larger, unit_smaller)[0]
    if np.abs(np.linalg.norm(unit_larger @ combination - unit_smaller, axis=0)).max(initial=0) > 1e-7:
        raise ArgumentError("The fits are not nested: the larger model does not contain the smaller one's terms.")
    return combination


def nesting_contrasts(smaller: Floats, larger: Floats) -> Floats:
    """The contrasts of the larger design's coefficients that vanish in the smaller model."""
    from scipy.linalg import null_space

    combination = require_nested(smaller, larger)
    if len(smaller) == len(larger):
        raise ArgumentError("The two fits are the same model, so there is nothing to test.")
    return (null_space(combination.T).T if len(smaller) else np.eye(len(larger))) * np.linalg.norm(larger, axis=1)
