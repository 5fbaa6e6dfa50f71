"""The methods that maximise one likelihood: their variances, margins, tests and intervals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, FitError
from pairsurv._types import Floats
from pairsurv.families._clayton import IRREGULAR_BELOW
from pairsurv.frames._frame import Frame
from pairsurv.inference._anova import SAME_MODEL, nesting_contrasts, require_nested
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, wald_test
from pairsurv.inference._intervals import critical_value
from pairsurv.inference._units import Units
from pairsurv.inference._variance import TOO_FEW_UNITS
from pairsurv.margins._margin import Curves
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models.survcopula._joint_margins import JointSource, parametric_result, step_result
from pairsurv.models.survcopula._method import Errors, Method, Sample, TwoStageMethod
from pairsurv.models.survcopula._scales import Reported
from pairsurv.models.survcopula._variances import Information, Robust
from pairsurv.models.survreg._nesting import (
    ON_SHARED_KNOTS,
    on_shared_knots,
    require_highest,
    require_special_case,
    same_baselines,
)
from pairsurv.models.survreg._result import OTHER_BASELINES
from pairsurv.numerics._segments import centred_within
from pairsurv.solvers._joint import Joint
from pairsurv.solvers._jumps._layout import JumpLayout
from pairsurv.solvers._layout import JointLayout
from pairsurv.solvers._parametric import ParametricLayout
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.solvers._profile import Profile


class JointMethod(Method):
    """A method that fits the margins and the copula by one likelihood. ``layout`` arranges its parameters."""

    layout: ClassVar[type[JointLayout]]
    estimate: Joint

    def __init__(self, sample: Sample, problem: CopulaProblem) -> None:
        super().__init__(sample, problem)
        if problem.first_stage is not None:
            self.name = TwoStageMethod.name
            self.title = TwoStageMethod.title

    def _fit(self, problem: CopulaProblem, units: Units) -> tuple[Joint, Errors]:
        robust = self.sample.robust
        if problem.is_composite and robust is not None and not robust:
            raise ArgumentError("A pairwise likelihood has only the sandwich variance. Drop robust=False.")
        wanted = units.wants_robust(robust)
        kind = Robust if wanted or problem.is_composite or problem.first_stage is not None else Information
        estimate = Joint(self.layout, problem, self.sample.alone, units.weights)
        return estimate, kind(estimate, units)

    def in_one_stage(self) -> JointMethod:
        """The same model by maximum likelihood."""
        problem = self.estimate.problem
        return self if problem.first_stage is None else type(self)(self.sample, replace(problem, first_stage=None))

    @property
    def curves(self) -> Sequence[Curves]:
        first_stage = self.estimate.problem.first_stage
        return [self.sample.alone[k] if k == first_stage else x for k, x in enumerate(self.estimate.margins)]

    @abstractmethod
    def _margin_result(self, call: str, frame: Frame, source: JointSource) -> MarginFit: ...

    def margin_results(self, call: str) -> tuple[MarginFit, ...]:
        notes = tuple(self.problems())
        results = []
        for k, kind in enumerate(self.sample.kinds):
            if k == self.estimate.problem.first_stage:
                results.append(self.sample.result_alone(k, self.sample.robust))
            else:
                source = JointSource(self.estimate, k, self.errors, self.sample.study.by_cluster, notes)
                results.append(self._margin_result(f"{call}.margins[{k}]", kind.frame, source))
        return tuple(results)

    def convention(self) -> str:
        first_stage = self.estimate.problem.first_stage
        if first_stage is None:
            return ", fitted with the copula"
        names = [kind.frame.times[0].name for kind in self.sample.kinds]
        return f"; that of {names[first_stage]} fitted alone, and that of {names[1 - first_stage]} with the copula"

    def further_tables(self, level: float) -> dict[str, pd.DataFrame]:
        """The fit alone of a margin that is valid so, beside the joint fit's."""
        if self.sample.valid_alone is None or self.estimate.problem.first_stage is not None:
            return {}
        tables = self.sample.result_alone(self.sample.valid_alone)._tables(level)
        return {f"{heading}, fitted alone": table for heading, table in tables.items()}

    def problems(self) -> list[str]:
        failure = self.estimate.search.failure
        if failure:
            note = f"The fit did not converge: {failure}. Its values are not estimates, and have no standard errors."
            return [note + self._likely_cause()]
        return super().problems()

    def _likely_cause(self) -> str:
        family = self.estimate.problem.family
        first, *others = self.estimate.parameters(self.estimate.problem.dependence.matrix)
        if self.sample.study.probands is not None:
            return " Given the probands' outcomes, these data may not determine the dependence and the margin both."
        if self.sample.study.has_entry:
            return " Under delayed entry a likelihood can lack a maximum; try simpler margins, or another family."
        if family.name == "clayton" and first.min() + 1 < IRREGULAR_BELOW:
            return " With so negative a dependence Clayton's likelihood is not smooth; try frank or normal."
        if np.abs(family.tau((np.array([first.min(), first.max()]), *others))).max() > 0.95:
            return " The dependence has run to the edge of its range, for some pairs or for all."
        return ""

    def warnings(self) -> list[str]:
        if self.estimate.search.failure:
            return self.problems()
        notes = super().warnings()
        return [*notes, TOO_FEW_UNITS] if self._lacks_variance else notes

    @cached_property
    def _lacks_variance(self) -> bool:
        if not isinstance(self.errors, Robust) or not self.converged:
            return False
        estimate = self.estimate
        rows = [estimate.gradient_in(x.span, x.to_coefficients[x.estimable]) for x in estimate.margins]
        rows.append(estimate.gradient(Reported(estimate).contrasts[Reported(estimate).has_maximum]))
        return bool(np.isnan(self.errors.covariance(np.vstack(rows))).any())

    @property
    def converged(self) -> bool:
        return not (self.estimate.no_maximum or any(margin.no_maximum.any() for margin in self.curves))

    def convergence(self) -> dict[str, object]:
        search = self.estimate.search
        more = {"shortened_steps": search.shortened, "inner_iterations": search.inner_iterations}
        return super().convergence() | more | {"last_gain": self.estimate.layout.unit * search.gain}

    def facts(self) -> dict[str, str]:
        report = self.convergence()
        if self.estimate.search.failure:
            state = "stopped"
        elif self.converged:
            state = "converged"
        else:
            state = "at a boundary"
        jumps = f", with {report['n_jumps']:,} hazard jumps" if "n_jumps" in report else ""
        caution = {"Caution": TOO_FEW_UNITS} if self._lacks_variance else {}
        return {"Solver": f"{state} after {report['iterations']} Newton steps{jumps}"} | caution

    def profile_limits(self, level: float) -> Floats:
        estimate = self.estimate
        reported = Reported(self.estimate)
        limits = np.full((len(reported.names), 2), np.nan)
        if estimate.no_maximum and not (estimate.at_independence and estimate.problem.dependence.is_constant):
            return limits
        for term in np.flatnonzero(reported.estimable):
            contrast = reported.contrasts[term]
            gradient = estimate.gradient(contrast[None])
            model = estimate.model_variances(gradient)[0] or np.nan
            variance = self.errors.variances(gradient)[0]
            # Where the sandwich is needed, the statistic is chi-square times the ratio of the two variances.
            root = float(critical_value(level, self.errors.df(gradient)[0]))
            root *= np.sqrt(variance / model) if isinstance(self.errors, Robust) else 1.0
            if np.isfinite(root):
                profile = Profile(estimate, contrast)
                step = np.nan_to_num(1.1 * root * np.sqrt(model), nan=5.0)
                limits[term] = profile.limit(root, -step), profile.limit(root, step)
        return reported.from_links(limits)

    def compare(self, other: Method) -> HypothesisTest | None:
        assert isinstance(other, JointMethod)
        in_stages = [x.estimate.problem.first_stage is not None for x in (self, other)]
        if any(in_stages) and not (all(in_stages) and self._same_baselines(other)):
            # Only a likelihood ratio can compare these, and that needs both maxima.
            test = self.in_one_stage().compare(other.in_one_stage())
            return test and replace(test, hypothesis=f"{test.hypothesis}, both fitted in one stage")
        smaller, larger = sorted((other, self), key=lambda method: method.estimate.n_parameters)
        estimate = larger.estimate
        same = self._same_baselines(other)
        if same:
            contrasts = nesting_contrasts(smaller._design(), larger._design())
        else:
            larger._require_within(smaller)
        if any(fit.no_maximum and not fit.at_independence for fit in (smaller.estimate, estimate)):
            raise FitError("One of the fits did not converge, or has its dependence at a boundary. See its summary.")
        hypothesis = f"{smaller._terms()} against {larger._terms()}"
        if isinstance(self.errors, Robust) or isinstance(other.errors, Robust):
            if not same:
                raise ArgumentError(OTHER_BASELINES)
            # Rounding must not make a contrast involve a parameter that has no variance.
            contrasts[np.abs(contrasts) < 1e-12 * np.abs(contrasts).max()] = 0.0
            slopes = contrasts @ larger._slopes()
            variance = Robust(estimate, larger.errors.units).variance(estimate.gradient_in(slice(None), slopes))
            gaps = slopes @ estimate.finite
            return wald_test(
                gaps, variance.covariance, np.eye(len(gaps)), np.zeros(len(gaps)), hypothesis, variance.least_df
            )
        estimate = larger._containing(smaller)
        if estimate is not larger.estimate:
            hypothesis += ON_SHARED_KNOTS
        gain = estimate.log_likelihood - smaller.estimate.log_likelihood
        return chi_square_test(
            "Likelihood-ratio test", hypothesis, 2 * gain, estimate.n_parameters - smaller.estimate.n_parameters
        )

    def _same_baselines(self, other: JointMethod) -> bool:
        ours = [model.covariates for model in self.estimate.problem.models]
        theirs = [model.covariates for model in other.estimate.problem.models]
        return len(ours) == len(theirs) and all(
            np.array_equal(a.stratum, b.stratum) and np.array_equal(a.offset, b.offset)
            for a, b in zip(ours, theirs, strict=True)
        )

    def _require_within(self, smaller: JointMethod) -> None:
        """Raise unless ``smaller``, whose baselines differ, is a special case of this fit."""
        raise ArgumentError(
            "The fits differ in their baselines (strata, or common and separate margins) or offsets. "
            "anova() compares covariates and dependence terms only."
        )

    def _containing(self, smaller: JointMethod) -> Joint:
        """The estimate whose likelihood is compared with the smaller fit's."""
        return self.estimate

    def _design(self) -> Floats:
        """A row for each covariate and dependence term. Covariates are less their strata's means, which the baselines
        absorb."""
        from scipy.linalg import block_diag

        problem = self.estimate.problem
        blocks = [
            centred_within(model.covariates.stratum, model.covariates.matrix[margin.estimable])
            for model, margin in zip(problem.models, self.estimate.margins, strict=True)
        ]
        return block_diag(*blocks, problem.dependence.matrix[:, problem.pairs.complete])

    def _slopes(self) -> Floats:
        """The derivatives of the coefficients of ``_design`` in the parameters other than the hazard jumps."""
        estimate = self.estimate
        unit = np.eye(self.estimate.n_parameters)
        margins = [margin.to_coefficients[margin.estimable] @ unit[margin.span] for margin in estimate.margins]
        return np.vstack([*margins, unit[len(estimate.layout.lower) :][estimate.problem.spans[0]]])

    def _terms(self) -> str:
        sides = " | ".join(dict.fromkeys(kind.frame.sides[0].text for kind in self.sample.kinds))
        return f"~ {sides} with dependence ~ {self.sample.study.dependence.text}"


class SpmleMethod(JointMethod):
    """The joint fit with margins of steps, each of whose jumps is a parameter."""

    name = "spmle"
    title = "semiparametric maximum likelihood"
    layout = JumpLayout

    def convergence(self) -> dict[str, object]:
        openings = sum(len(margin.last_times) for margin in self.estimate.margins)
        return super().convergence() | {"n_jumps": self.estimate.layout.n_jumps - openings}

    def _margin_result(self, call: str, frame: Frame, source: JointSource) -> MarginFit:
        return step_result(call, frame, source)

    def convention(self) -> str:
        text = f"{super().convention()}; an event counts over its whole jump"
        if self.estimate.problem.shared is not None:
            text += ", or half of it at the time of a terminal event"
        return text


class MleMethod(JointMethod):
    """The joint fit with parametric margins."""

    name = "mle"
    title = "maximum likelihood"
    layout = ParametricLayout

    def _margin_result(self, call: str, frame: Frame, source: JointSource) -> MarginFit:
        return parametric_result(call, frame, source)

    def _same_baselines(self, other: JointMethod) -> bool:
        return same_baselines(_models(self), _models(other))

    def _require_within(self, smaller: JointMethod) -> None:
        require_special_case(_models(smaller), _models(self))
        require_nested(
            *(x.estimate.problem.dependence.matrix[:, x.estimate.problem.pairs.complete] for x in (smaller, self))
        )
        if smaller.estimate.n_parameters == self.estimate.n_parameters:
            raise ArgumentError(SAME_MODEL)

    def _containing(self, smaller: JointMethod) -> Joint:
        models = on_shared_knots(_models(smaller), _models(self))
        if models is None:
            return self.estimate
        problem = replace(self.estimate.problem, models=models)
        weights = self.estimate.weights
        estimate = self.estimate.of(problem, problem.fit_margins(weights), weights)
        require_highest(estimate.search)
        return estimate

    def _terms(self) -> str:
        names = " and ".join(dict.fromkeys(model.distribution.title for model in _models(self)))
        sharing = "common" if len(_models(self)) == 1 else "separate"
        return f"{sharing} {names} margins {super()._terms()}"


def _models(method: JointMethod) -> list[ParametricModel]:
    return [model for model in method.estimate.problem.models if isinstance(model, ParametricModel)]
