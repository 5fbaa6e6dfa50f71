"""The margins of a fit, as results of ``survfit``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._types import Ints
from pairsurv.frames._frame import Frame
from pairsurv.frames._stacking import shared_name
from pairsurv.inference._summary import format_call
from pairsurv.models._causes import has_cause
from pairsurv.models.survfit._incidence import IncidenceFit, fit_incidence
from pairsurv.observations._observations import Observations


def margin(frame: Frame, members: Sequence[int], corrected: bool) -> IncidenceFit:
    """Fit the incidence of one member, or of both together."""
    assert frame.present is not None
    rows = [np.flatnonzero(frame.present[k]) for k in members]
    parts = [frame.times[k].take(present) for k, present in zip(members, rows, strict=True)]
    pair = np.concatenate(rows)
    causes = tuple(dict.fromkeys(name for part in parts for name in part.causes))
    cause: Ints = np.arange(1, len(causes) + 1) @ [
        np.concatenate([has_cause(x, name) for x in parts]) for name in causes
    ]
    time = np.concatenate([part.time for part in parts])
    both = len(members) == 2
    cluster = pair if both else None
    if frame.cluster is not None:
        cluster = np.unique(frame.cluster[pair], return_inverse=True)[1]
    stacked = replace(
        frame.margin(members[0]),
        responses=(" and ".join(dict.fromkeys(frame.responses[k] for k in members)),),
        times=(Observations(shared_name(parts[0].name, parts[-1].name), time, cause > 0, cause=cause, causes=causes),),
        sides=(frame.sides[0].take(pair),),
        weights=frame.weights[pair],
        cluster=cluster,
        index=frame.index[pair],
        notes=(),
        clusters_repeat=both and frame.cluster is None and frame.weights_are_counts,
        present=None,
    )
    call = format_call("survfit", f"{stacked.responses[0]} ~ {stacked.sides[0].text}")
    return fit_incidence(call, stacked, "log", "corrected" if corrected else None)
