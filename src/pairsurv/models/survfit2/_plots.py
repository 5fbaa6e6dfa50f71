"""The survival of the second time, given ranges of the first."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.inference import _joint_survival
from pairsurv.models._subjects import subject_names
from pairsurv.numerics._strips import check_breaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 300


def given_ranges(
    ax: Axes | None, frame: Frame, model: tuple[_joint_survival.Surface, pd.DataFrame], breaks: ArrayLike | None
) -> Axes:
    surface, labels = model
    first, second = frame.times
    if breaks is None:
        breaks = np.setdiff1d(np.quantile(first.time[first.event], [1 / 3, 2 / 3], method="lower"), [0])
    cuts = check_breaks(breaks)
    steps = np.quantile(second.time[second.event], np.linspace(0, 1, _STEPS), method="lower")
    times = np.unique([0, *steps, second.time.max()])
    ax = _plotting.axes(ax, second.name, f"Survival of {second.name}, given {first.name}")
    for low, high in pairwise([-np.inf, *cuts, np.inf]):
        table = _joint_survival.predict(surface, labels, low, times, "given_between", 0.95, high, None, quiet=True)
        span = first.name
        if low > -np.inf:
            span = f"{low:.4g} < {span}"
        if high < np.inf:
            span = f"{span} \u2264 {high:.4g}"
        for k, name in enumerate(subject_names(labels)):
            curve = table.iloc[k * len(times) : (k + 1) * len(times)]
            _plotting.step_curve(ax, times, curve, f"{name}, {span}".removeprefix(", "), band=False)
    _plotting.probability_axis(ax)
    _plotting.legend(ax)
    return ax
