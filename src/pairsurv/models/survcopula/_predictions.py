"""The joint survival that a copula fit implies, with its gradient.

A prediction evaluates the copula, or one of its derivatives, at S_1(t_1) and S_2(t_2). Some families, such as Gumbel's,
Joe's and the normal, have no proper conditional distribution where a margin is exactly 1. For those families, an event
time before the margin's first step is therefore treated as the time of that step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._joint_survival import TYPES, Linear
from pairsurv.margins._margin import Curves
from pairsurv.margins._path import CovariatePath
from pairsurv.models.survcopula._method import Errors
from pairsurv.solvers._estimate import CopulaEstimate, HazardSlopes


@dataclass(frozen=True)
class CopulaSurface:
    """The fitted joint survival of some pairs. Its gradients are in the parameters of ``estimate``."""

    estimate: CopulaEstimate
    paths: Sequence[CovariatePath]  # one for each member
    dependence: Floats  # (k, subjects), whitened
    errors: Errors | None
    types: Sequence[str] = TYPES

    @property
    def width(self) -> int:
        # Gradients in the margins are (points, points), which a small sample alone would not keep small.
        return 0 if self.errors is None else max(2 * len(self.estimate.weights), 10_000)

    def variances(self, gradient: Floats) -> Floats:
        assert self.errors is not None
        return self.errors.variances(gradient)

    def df(self, gradient: Floats) -> Floats:
        assert self.errors is not None
        return self.errors.df(gradient)

    def follow_up(self) -> Floats:
        return np.array([self.margin(k).last_times[path.last.stratum] for k, path in enumerate(self.paths)])

    def margin(self, member: int) -> Curves:
        return self.estimate.margins[self.estimate.problem.clusters.margin_of[member]]

    def second_times(self, subject: int) -> Floats | None:
        strata = {piece.stratum[subject] for piece in self.paths[1].pieces}
        of_strata = [self.margin(1).steps(stratum) for stratum in strata]
        steps = [times for times in of_strata if times is not None]
        return np.unique(np.concatenate(steps)) if steps else None

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        estimate = self.estimate
        family = self.estimate.problem.family
        times = [t1, t2]
        paths = [path.take(subject) for path in self.paths]
        design = self.dependence[:, subject]
        # An event at t has the copula's density there, which some families do not define where the margin is
        # exactly 1. So a time before the margin's first step stands for that step.
        if not family.is_smooth_at_one:
            for k in range({"joint": 0, "given_event": 1, "crossratio": 2}[what]):
                times[k] = np.maximum(times[k], self.margin(k).first_times[paths[k].pieces[0].stratum])
        a = paths[0].cumulative_hazard(self.margin(0), times[0])
        b = paths[1].cumulative_hazard(self.margin(1), times[1])
        forms = {"joint": family.log_distribution, "given_event": family.log_conditional}
        terms = forms.get(what, family.log_cross_ratio)(
            a, b, estimate.parameters(design), "first" if gradient else "none"
        )
        value = np.exp(np.minimum(terms.value, 700.0))
        if what != "joint":
            value[(a == np.inf) | ((b == np.inf) & (what == "crossratio"))] = np.nan
        if not gradient:
            return Linear(value)
        margins = estimate.problem.clusters.margin_of
        in_a, in_b, *in_theta = terms.first.values()
        hazards = [
            HazardSlopes(margin, end, piece, sign * slopes)
            for margin, path, time, slopes in zip(margins, paths, times, (in_a, in_b), strict=True)
            for sign, end, piece in path.ends(time)
        ]
        return Linear(value, value[:, None] * estimate.gradient(estimate.in_point(design, in_theta), hazards))

    def simulate(self, subject: Ints, rng: np.random.Generator) -> list[np.ndarray]:
        """x1, d1, x2, d2. A time that a margin never reaches is censored at the end of its follow-up."""
        theta = self.estimate.parameters(self.dependence[:, subject])
        columns = []
        for k, target in enumerate(self.estimate.problem.family.simulate(len(subject), theta, rng)):
            time, event = self.paths[k].take(subject).time_at(self.margin(k), target)
            columns += [time, event.astype(np.int64)]
        return columns


def as_declared(frame: Frame, columns: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """Simulated x1, d1, x2, d2, as a study of events in order would record them."""
    x1, d1, x2, d2 = columns
    if frame.serial:
        return [x1, d1, x2 * d1, d2 * d1]
    if frame.terminal is None:
        return columns
    time, event, end, died = (x1, d1, x2, d2) if frame.terminal == 1 else (x2, d2, x1, d1)
    # Of two events in one unit of time, either is as likely to come first.
    too_late = (time > end) | ((time == end) & (died == 1) & (rng.random(len(time)) < 0.5))
    event = np.where(too_late, 0, event)
    time = np.minimum(time, end)
    if frame.composite:
        event = np.where(time == end, event | died, event)
    return [time, event, end, died] if frame.terminal == 1 else [end, died, time, event]
