"""How a copula's coefficients are reported: their names, and the scale of their intervals."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.families._links import Parameter
from pairsurv.inference._intervals import IDENTITY, Scale, side_by_side
from pairsurv.solvers._estimate import CopulaEstimate


@dataclass(frozen=True)
class Reported:
    """The copula's own parameters. In a regression the first gives way to its coefficients on the link scale."""

    estimate: CopulaEstimate
    terms: tuple[str, ...] = ()  # their names

    @property
    def _parameters(self) -> list[Parameter | None]:
        """The parameter that each coefficient is; None for one of a regression."""
        dependence = self.estimate.problem.dependence
        first, *others = self.estimate.problem.family.parameters
        regressed: list[Parameter | None] = [first if dependence.is_constant else None] * len(dependence.estimable)
        return [*regressed, *others]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            parameter.name if parameter else "".join(self.terms[k : k + 1])
            for k, parameter in enumerate(self._parameters)
        )

    @property
    def contrasts(self) -> Floats:
        """From the estimate's point to each coefficient on its link scale."""
        from scipy.linalg import block_diag

        problem = self.estimate.problem
        return block_diag(problem.dependence.transform.T, np.eye(len(problem.spans) - 1))

    @property
    def estimable(self) -> Bools:
        return np.append(
            self.estimate.problem.dependence.estimable, np.ones(len(self.estimate.reduced) - 1, dtype=bool)
        )

    @property
    def _reduced(self) -> Bools:
        return np.asarray(self.contrasts[:, self.estimate.held].any(axis=1))

    @property
    def has_maximum(self) -> Bools:
        return self.estimable & ~self._reduced & (not self.estimate.no_maximum)

    def set_by_one_cluster(self, are_counts: bool) -> Bools:
        """The coefficients that fit some one cluster exactly. Its score is then 0, and hides their variance."""
        estimate = self.estimate
        pairs = estimate.problem.pairs
        design = estimate.problem.dependence.matrix[:, pairs.complete]
        cluster = pairs.cluster[pairs.complete]
        # The design is whitened over these pairs, so this is the leverage of all of a cluster's pairs together.
        leverage = np.bincount(cluster, np.square(design).sum(axis=0) / design.shape[1])
        directions = [np.zeros((len(design), 0))]
        for candidate in np.flatnonzero(leverage > 1 - 1e-8):
            if not are_counts or estimate.weights[candidate] == 1:
                columns = design[:, cluster == candidate]
                shares, vectors = np.linalg.eigh(columns @ columns.T / design.shape[1])
                directions.append(vectors[:, shares > 1 - 1e-8])
        contrasts = self.contrasts[:, : len(design)]
        moved = np.abs(contrasts @ np.hstack(directions))
        return np.asarray((moved > 1e-8 * np.abs(contrasts).sum(axis=1, keepdims=True)).any(axis=1))

    def from_links(self, values: Floats, order: int = 0) -> Floats:
        """Each row as its coefficient is reported, or with ``order`` 1 the slope of that."""
        rows = []
        for parameter, x in zip(self._parameters, values, strict=True):
            if parameter:
                rows.append(parameter.link.inverse(x)[order])
            else:
                rows.append(x if order == 0 else np.ones_like(x))
        return np.array(rows)

    @property
    def values(self) -> Floats:
        values = np.where(self.estimable, self.from_links(self.contrasts @ self.estimate.point), np.nan)
        return np.where(self._reduced & [parameter is not None for parameter in self._parameters], self.null, values)

    @property
    def slopes(self) -> Floats:
        """The derivative of ``values`` in the point."""
        slopes = self.from_links(self.contrasts @ self.estimate.point, 1)[:, None] * self.contrasts
        return np.where((self.estimable & ~self._reduced)[:, None], slopes, np.nan)

    def influence(self) -> Floats:
        return self.slopes @ self.estimate.influence

    @property
    def scale(self) -> Scale:
        return side_by_side([parameter_scale(parameter) if parameter else IDENTITY for parameter in self._parameters])

    @property
    def null(self) -> Floats:
        return np.array([parameter.independence if parameter else 0.0 for parameter in self._parameters])


def dropped_out(estimate: CopulaEstimate) -> list[str]:
    """A note on each parameter that ran to the end of its range, while another did not."""
    return [
        f"The parameter {parameter.name} is at the end of its range, {parameter.independence:g}, where it drops out of "
        "the family. It has no standard error, and the others take it as known."
        for parameter, reduced in zip(estimate.problem.family.parameters, estimate.reduced, strict=True)
        if reduced
    ]


def parameter_scale(parameter: Parameter) -> Scale:
    """The scale of a parameter's intervals, which is usually its link.

    Where independence ends the range, the link puts it at minus infinity, and an interval could never reach it. So
    there the scale is the log of 1 plus the excess over independence, and is cut off at 0.
    """
    if parameter.independence_is_edge:
        return Scale(partial(_log_from, parameter), partial(_exp_from, parameter), partial(_slope_from, parameter))
    return Scale(parameter.link, partial(_inverse_link, parameter), partial(_link_slope, parameter))


def _log_from(parameter: Parameter, theta: Floats) -> Floats:
    return np.log1p(theta - parameter.independence)


def _exp_from(parameter: Parameter, x: Floats) -> Floats:
    return parameter.independence + np.maximum(np.expm1(x), 0.0)


def _slope_from(parameter: Parameter, theta: Floats) -> Floats:
    return 1 / (1 + theta - parameter.independence)


def _inverse_link(parameter: Parameter, predictor: Floats) -> Floats:
    return parameter.link.inverse(predictor)[0]


def _link_slope(parameter: Parameter, theta: Floats) -> Floats:
    return 1 / parameter.link.inverse(parameter.link(theta))[1]
