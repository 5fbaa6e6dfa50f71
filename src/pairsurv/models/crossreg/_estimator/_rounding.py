"""How coarse times bias the estimate. The likelihood takes a cell's cross-ratio for a ratio of chances, which it is
only while the chance of an event in one cell is small."""

import numpy as np

from pairsurv._types import Floats

# Chances are kept this far from 0 and 1, and the cross-ratio from 1, where the formulas lose their digits.
_NEAR = 1e-4


def excess_doubles(log_ratio: Floats, counts: Floats) -> Floats:
    """The share by which each cell's double events would exceed what the likelihood expects of them, if the
    cross-ratio were constant within the cell.

    A cell is visited only if it has an event of each member, so one event, of weight 1, is not counted. The
    excess is of second order in the chances, so it is their squares that are estimated without bias.
    """
    at_risk, first_events, second_events = np.maximum(counts[:3] - 1, 0) * np.maximum(counts[:3] - 2, 0)
    a = np.sqrt(first_events / np.maximum(at_risk, 1)).clip(_NEAR, 1 - _NEAR)
    b = np.sqrt(second_events / np.maximum(at_risk, 1)).clip(_NEAR, 1 - _NEAR)
    power = np.expm1(log_ratio.clip(-4.0, 4.0))
    power[np.abs(power) < _NEAR] = _NEAR
    inner = np.expm1(-power * np.log1p(-a)) + np.expm1(-power * np.log1p(-b))
    both = a + b + np.expm1(-np.log1p(np.maximum(inner, 1e-15 - 1)) / power)
    expected = (1 + power) * a * b * (1 / (1 + power * a) + 1 / (1 + power * b)) / 2
    return both / expected - 1
