"""What a fit declares of itself beyond its public methods. It is all that the R bridge reads."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.formula._design import Design
from pairsurv.frames._frame import Frame
from pairsurv.frames._study import Study


@dataclass(frozen=True)
class Record:
    """Each field after the first two is filled in by the fits to which it applies."""

    frame: Frame
    estimates_weights: bool  # a sampling design's, which R would take as known
    corrected: bool = False  # for few clusters
    robust: bool = False
    ties: str | None = None
    conf_type: str = "log"
    no_maximum: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))  # coefficients at a boundary
    study: Study | None = None
    # A margin's survival and its error at some times, for as many rows of a design.
    curve: Callable[[Floats, Design], tuple[Floats, Floats]] | None = None
    hazard_se: Callable[[], Floats] | None = None  # of the cumulative hazard in tidy()
    # (3, rows): survival just before each row's event, after it, and at its entry.
    cell_ends: Callable[[], Floats] | None = None
    counts: bool = False  # the variance reads the weights as numbers of repeats
    twins: Callable[[], dict[str, np.ndarray]] | None = None  # the columns of a liability model, with a row a twin
