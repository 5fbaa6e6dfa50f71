"""``kendall`` under ``serial=TRUE``: what it refuses, and the problem of each group."""

import numpy as np

from pairsurv._errors import ArgumentError, DataWarning, FitError, warn
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.margins._gap_censoring import FEWEST_FOLLOWED, GapCensoring
from pairsurv.models.kendall._estimator._gaps import GapTau
from pairsurv.models.kendall._estimator._problem import WEIGHTED


def check_serial_options(method: str, censoring: str) -> None:
    if method not in WEIGHTED:
        raise ArgumentError(f'method="{method}" cannot honour serial=TRUE. Leave method out.')
    if censoring not in ("auto", "univariate"):
        raise ArgumentError("Under serial=TRUE one follow-up censors the sum of the gaps. Leave censoring out.")


def gap_problem(
    frame: Frame, name: str, rows: Ints, copies: Floats, horizon: tuple[float, float] | None, method: str
) -> GapTau:
    """``rows`` are those of the group ``name``, and ``copies`` how many subjects each stands for."""
    first, second = frame.times
    censoring = GapCensoring(first.take(rows), second.take(rows))
    weights = frame.weights[rows]
    limits = horizon or (np.inf, np.inf)
    where = "" if name == "tau" else f" in {name}"
    if not censoring.determines(weights, np.array(limits[:1]), np.array(limits[1:])).all():
        raise FitError(
            f"The data do not determine this tau{where}: follow-up ends at {censoring.end:.6g}, and a second gap is "
            f"seen only after a first. Pass horizon=(a, b), with a + b at most {censoring.end:.6g}. That gives the tau "
            f"among those whose {first.name} ended by a, with {second.name} cut off at b."
        )
    problem = GapTau(censoring, limits, rows, copies, method)
    if problem.complete.sum() < 2:
        raise FitError(f"Fewer than two subjects{where} have both gaps seen within the horizon, so there is no tau.")
    if censoring.is_thin(weights, copies, np.array([sum(limits)])).any():
        warn(
            f"Fewer than {FEWEST_FOLLOWED} subjects{where} could be followed to {sum(limits):.6g}, the sum of the "
            "horizons, so the interval is too narrow. Choose an earlier horizon.",
            DataWarning,
        )
    return problem
