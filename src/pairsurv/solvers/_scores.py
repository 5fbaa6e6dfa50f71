"""The scores of parameters that a fitted model lacks, as influences.

Each function gives two arrays (r, n), for r added parameters and n clusters. The first is the derivative of their total
score in each weight, when the fitted parameters move with the weights. The second is each cluster's own score.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.families._drifting import Drifting
from pairsurv.margins._parametric import Parametric
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.margins._widened import N_ADDED, widened
from pairsurv.numerics._dense import Dense
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._joint import Joint
from pairsurv.solvers._layout import JointLayout
from pairsurv.solvers._parametric import ParametricLayout
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.solvers._two_stage import TwoStage


class AddedScores(NamedTuple):
    """The two arrays (r, n) that this module's docstring describes."""

    influence: Floats
    direct: Floats

    @classmethod
    def unknown(cls, n_added: int, n: int) -> "AddedScores":
        return cls(np.full((n_added, n), np.nan), np.full((n_added, n), np.nan))


def _in_joint_fit(
    estimate: Joint, layout: JointLayout, problem: CopulaProblem, place: int, n_added: int
) -> AddedScores:
    """The added parameters stand at ``place`` among the finite ones of the wider ``layout`` and ``problem``."""
    point = np.insert(estimate.search.point, layout.n_jumps + place, np.zeros(n_added))
    at = layout.expand(problem, point)
    if at is None:
        return AddedScores.unknown(n_added, len(estimate.weights))
    added: Bools = np.insert(np.zeros(len(estimate.finite), dtype=bool), place, np.ones(n_added, dtype=bool))
    directions = np.eye(n_added, len(point), layout.n_jumps + place)
    direct = at.scores_along(directions) / layout.unit
    cross_information = np.hstack([at.border[added], at.corner[np.ix_(added, ~added)]])
    return AddedScores(direct - estimate.influence_of(cross_information), direct)


def of_drift(estimate: CopulaEstimate, signs: Sequence[float]) -> AddedScores:
    """For a dependence that drifts with time, in the directions that ``Drifting`` takes."""
    problem = replace(estimate.problem, family=Drifting(estimate.problem.family, signs))
    size = len(signs)
    if isinstance(estimate, Joint):
        return _in_joint_fit(estimate, estimate.layout, problem, len(estimate.finite), size)
    assert isinstance(estimate, TwoStage)
    wide = copy(estimate)
    wide.problem = problem
    wide._given = wide._given_margins(estimate.hazard_intervals())
    total, hessian = wide._equations(np.append(estimate.point, np.zeros(size)))
    return AddedScores(total[-size:] + hessian[-size:, :-size] @ estimate.influence, total[-size:])


def of_dependence_terms(estimate: Joint, terms: Floats) -> AddedScores:
    """For further ``terms`` (r, m) in the design of the dependence."""
    dependence = copy(estimate.problem.dependence)
    place = len(estimate.layout.lower) + len(dependence.matrix)
    dependence.matrix = np.vstack([dependence.matrix, terms])
    dependence.is_constant = False
    problem = replace(estimate.problem, dependence=dependence)
    return _in_joint_fit(estimate, estimate.layout, problem, place, len(terms))


def of_shape_in_joint_fit(estimate: Joint, which: int) -> AddedScores:
    """For another shape of one parametric margin."""
    models = list(estimate.problem.models)
    model = models[which]
    assert isinstance(model, ParametricModel)
    models[which] = widened(model)
    problem = replace(estimate.problem, models=models)
    layout = ParametricLayout(problem, estimate.alone, estimate.weights)
    return _in_joint_fit(estimate, layout, problem, estimate.margins[which].span.stop, N_ADDED)


def of_shape_alone(margin: Parametric, weights: Floats) -> AddedScores:
    """The same for a margin that was fitted alone. Here ``weights`` and the result run over its rows."""
    point = np.append(margin.point, np.zeros(N_ADDED))
    parts = widened(margin.model).parts_alone(weights)
    at = Dense.of((part(point) for part in parts), len(point), weights)
    if at is None:
        return AddedScores.unknown(N_ADDED, len(weights))
    direct = at.scores_along(np.eye(len(point))[-N_ADDED:])
    return AddedScores(direct - margin.influence_of(at.corner[-N_ADDED:, :-N_ADDED]), direct)
