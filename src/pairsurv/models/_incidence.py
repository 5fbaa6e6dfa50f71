"""What the calls on one cause's cumulative incidence ask of their data."""

import numpy as np

from pairsurv._errors import ArgumentError, FitError, FormulaError, listing, suggestion
from pairsurv.formula._causes import cause_labels
from pairsurv.frames._frame import Frame
from pairsurv.models._causes import has_cause


def one_incidence(frame: Frame, cause: object, asker: str) -> str:
    """The label of ``cause``, for a frame in which everybody is followed from the same start."""
    (times,) = frame.times
    labels = cause_labels(cause)
    if len(labels) != 1:
        raise ArgumentError(f"cause must be one value of the status; got {cause!r}.")
    if times.entry is not None and np.ptp(times.entry):
        raise FormulaError(
            f"{asker} cannot honour delayed entry, or several rows for one subject: those who had a competing event "
            "before their entry belong in its risk sets, and are not in the table. Choose a time s, keep those who had "
            "entered and had no event by then, and fit Surv(time - s, status) to them. Or use coxph() for each cause's "
            "hazard, or survfit() for the incidence in each group; both take entry."
        )
    (label,) = labels
    if label not in times.causes:
        found = f"its causes are {listing(times.causes, 12)}" if times.causes else "it has no events"
        raise ArgumentError(f"{frame.responses[0]} has no cause {label!r}: {found}.{suggestion(label, times.causes)}")
    if not has_cause(times, label).any():
        raise FitError(f"{frame.responses[0]} has no event of the cause {label!r} among its {len(frame):,} rows.")
    return label
