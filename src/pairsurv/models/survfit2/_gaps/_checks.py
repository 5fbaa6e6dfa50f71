"""What the model-free calls warn of in gap times."""

import numpy as np

from pairsurv.frames._frame import Frame
from pairsurv.margins._gap_censoring import GapCensoring

_MANY_EXPECTED = 10


def unbegun_gaps_deleted(frame: Frame) -> list[str]:
    """A follow-up that censors second gaps early must also censor some first gaps."""
    first, second = frame.times
    if not frame.serial or not first.event.all():
        return []
    censoring = GapCensoring(first, second)
    curve = censoring.curve(np.ones(len(frame)))
    n_expected = np.sum(censoring.inverse_chances(curve, censoring.slots_before(first.time)) - 1)
    if n_expected < _MANY_EXPECTED:
        return []
    return [
        f"{first.name} is never censored, although follow-up often ends before the longer first gaps do. If the "
        f"subjects with a censored {first.name} were left out, that biases this fit. Put them back, with "
        f"{second.name} as 0 or missing."
    ]
