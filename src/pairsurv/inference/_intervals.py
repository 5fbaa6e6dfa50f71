"""Confidence intervals, formed on a scale that keeps them in range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pairsurv._errors import check_level
from pairsurv._types import Floats


def critical_value(level: float, df: Floats | float) -> Floats:
    """Student's, which for infinite ``df`` is the normal one."""
    normal = special.ndtri(0.5 + level / 2)
    return np.where(np.isinf(df), normal, special.stdtrit(df, 0.5 + level / 2)) if np.isfinite(df).any() else normal


@dataclass(frozen=True)
class Scale:
    """A monotone map, its inverse and its slope. Named functions only, so that fits pickle."""

    forward: Callable[[Floats], Floats]
    backward: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]

    def interval(
        self, estimate: Floats, se: Floats, level: float, df: Floats | float = np.inf
    ) -> tuple[Floats, Floats]:
        check_level(level)
        with np.errstate(all="ignore"):
            centre = self.forward(estimate)
            margin = critical_value(level, df) * se * self.slope(estimate)
            lower = self.backward(centre - margin)
            upper = self.backward(centre + margin)
        return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)

    def statistic(self, estimate: Floats, se: Floats, null: Floats | float) -> Floats:
        """The z of ``estimate = null``, which agrees with the interval."""
        with np.errstate(all="ignore"):
            return (self.forward(estimate) - self.forward(np.array(null))) / (se * self.slope(estimate))


def side_by_side(scales: Sequence[Scale]) -> Scale:
    """Make a scale for vectors, which applies one of these scales to each element."""
    return Scale(*(partial(_each, [getattr(x, name) for x in scales]) for name in ("forward", "backward", "slope")))


def _each(functions: Sequence[Callable[[Floats], Floats]], values: Floats) -> Floats:
    return np.array([function(x) for function, x in zip(functions, values, strict=True)])


def _log_log(p: Floats) -> Floats:
    return np.log(-np.log(p))


def _exp_exp(x: Floats) -> Floats:
    return np.exp(-np.exp(x))


def _log_log_slope(p: Floats) -> Floats:
    return 1 / (p * np.log(p))


def _logit_slope(p: Floats) -> Floats:
    return 1 / (p * (1 - p))


def _angle(p: Floats) -> Floats:
    return np.arcsin(np.sqrt(p))


def _from_angle(x: Floats) -> Floats:
    return np.sin(np.clip(x, 0, np.pi / 2)) ** 2


def _angle_slope(p: Floats) -> Floats:
    return 0.5 / np.sqrt(p * (1 - p))


def _fisher_slope(r: Floats) -> Floats:
    return 1 / (1 - r**2)


FISHER = Scale(np.arctanh, np.tanh, _fisher_slope)
IDENTITY = Scale(np.positive, np.positive, np.ones_like)
LOG = Scale(np.log, np.exp, np.reciprocal)

SURVIVAL_SCALES = {
    "log": LOG,
    "log-log": Scale(_log_log, _exp_exp, _log_log_slope),
    "plain": IDENTITY,
    "logit": Scale(special.logit, special.expit, _logit_slope),
    "arcsin": Scale(_angle, _from_angle, _angle_slope),
}
CONF_TYPES = (*SURVIVAL_SCALES, "none")


def survival_columns(
    estimate: Floats, se: Floats, level: float, conf_type: str, df: Floats | float = np.inf
) -> dict[str, Floats]:
    """The value columns of a predicted probability. As in R, an estimate of 0 has no error and no interval."""
    se = np.where(estimate > 0, se, np.nan)
    scale = SURVIVAL_SCALES.get(conf_type, IDENTITY)
    lower, upper = scale.interval(estimate, se * np.nan if conf_type == "none" else se, level, df)
    return {"estimate": estimate, "se": se, "lower": np.clip(lower, 0, 1), "upper": np.clip(upper, 0, 1)}


def two_sided_p(z: Floats, df: Floats | float = np.inf) -> Floats:
    return 2 * np.where(np.isinf(df), special.ndtr(-np.abs(z)), special.stdtr(df, -np.abs(z)))
