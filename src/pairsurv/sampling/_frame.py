"""A frame whose weights undo the selection by a registry."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from pairsurv._errors import ArgumentError, ConvergenceWarning, DataError, DataWarning, FitError, FormulaError, warn
from pairsurv._types import Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._terms import Terms
from pairsurv.frames._frame import Frame, build_side
from pairsurv.frames._read import read_formula
from pairsurv.frames._request import parse_right_side
from pairsurv.sampling._design import Cases, IntervalSampling, read_cases
from pairsurv.sampling._estimator import Origins, Selection
from pairsurv.sampling._intensity import make_intensity
from pairsurv.tables._table import Table
from pairsurv.tables._values import Numbers, as_numbers

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# "all": every case, as if the population were stationary. "complete": the paper's (4) and (7). "onset": its (9).
Target = Literal["all", "complete", "onset"]


@dataclass(frozen=True, kw_only=True)
class SampledFrame(Frame):
    """A frame of a registry's cases, with the selection's weights. A case that the estimate leaves out has 0."""

    design: IntervalSampling
    cases: Cases
    target: Target
    group: Ints  # each has an intensity of its own
    selection: Selection

    def effective_size(self) -> float:
        """Kish's: how many equally weighted cases would be as precise. It looks at the design's factors alone."""
        used = self.weights > 0
        factors = self.selection.factors[used]
        shares = self.selection.case_weights[used]
        return float(used.sum() * np.average(factors, weights=shares) ** 2 / np.average(factors**2, weights=shares))

    def unweighted(self) -> Frame:
        """Return the frame with the user's weights alone."""
        return Frame(**_fields(self, self.selection.case_weights))

    def ungrouped(self) -> "SampledFrame":
        """Return the frame as if the right-hand side were 1."""
        nothing = Terms((), True, (), (), ())
        side = build_side("1", nothing, Evaluator(Table.from_columns({}, self.index, "data")), keep_intercept=False)
        return replace(self, sides=(side,) * len(self.sides))

    def facts(self) -> dict[str, str]:
        form = self.design.intensity
        window = " to ".join(map(str, self.design.window))
        end = "" if self.design.end is None else f", follow-up to {self.design.end}"
        name = form if isinstance(form, str) else "a user's"
        facts = {"Sampling": f"onset from {window}{end}; {name} intensity of {self.design.origin}"}
        factors = self.selection.factors[self.selection.factors > 0]
        if not self.selection.is_trivial:
            facts["Selection"] = (
                f"weights from {factors.min():.3g} to {factors.max():.3g} times their mean; "
                f"effective sample size {self.effective_size():,.0f} of {len(factors):,}"
            )
        return facts


def _fields(frame: Frame, weights: Floats) -> dict[str, Any]:
    return {field.name: getattr(frame, field.name) for field in fields(Frame)} | {"weights": weights}


def reweighted(frame: Frame, design: IntervalSampling, cases: Cases, group: Ints, target: Target) -> SampledFrame:
    """Fit each group's intensity, and multiply the user's weights in ``frame`` by the factors that follow."""
    earliest, latest = cases.origin_range(complete=target == "complete")
    groups = []
    for which in range(group.max() + 1):
        rows = np.flatnonzero((group == which) & (cases.dead | (target != "complete")))
        if not len(rows):
            raise FitError('A group has no complete case, so method="complete-case" has nothing to use.')
        # Rounding may have put a case just outside; the nearest date that it could have had stands for it.
        origin = np.clip(cases.origin[rows], earliest[rows], latest[rows])
        last = cases.stop if target == "all" else latest[rows].max()
        span = (earliest[rows].min(), max(last, cases.start), cases.start)
        intensity = make_intensity(design.intensity, design.initial, span)
        groups.append(Origins(rows, origin, origin + cases.onset[rows], earliest[rows], latest[rows], intensity))
    selection = Selection(groups, "stationary" if target == "all" else "inverse", frame.weights)
    plain = _fields(frame, selection.weights)
    return SampledFrame(**plain, design=design, cases=cases, target=target, group=group, selection=selection)


def read_sampled(
    formula: str, data: object, sampling: object, target: Target = "all", **options: Any
) -> tuple[Frame, Table]:
    """``read_formula`` for a call that takes ``sampling=``."""
    if sampling is None:
        return read_formula(formula, data, **options)
    if not isinstance(sampling, IntervalSampling):
        raise ArgumentError(f"sampling must be a pairsurv.IntervalSampling; got a {type(sampling).__name__}.")
    node = parse_right_side(sampling.origin, "origin")
    also = (node, *options.pop("also", ()))
    frame, table = read_formula(formula, data, also=also, member_rows=False, **options)
    if len(frame.times) != 2:
        raise FormulaError("With sampling=, the response is Surv2(onset_age, 1, time_after, dead).")
    evaluator = Evaluator(table)
    with evaluator.blame(f"the origin {node}"):
        origin = evaluator.column(node)
        origin = origin if isinstance(origin, Numbers) else Numbers(as_numbers(origin))
    cases = read_cases(sampling, frame, origin, table.describe)
    earliest, latest = cases.origin_range(complete=True)
    if target == "complete":
        narrow = latest - earliest <= 1e-6 * (cases.stop - cases.start)
        if narrow.any():
            raise DataError(
                f"In {table.describe(narrow)} the death came after the longest follow-up that the design allows, so "
                "its weight would be infinite. If times are rounded, give an end that covers the last unit."
            )
    group = frame.sides[0].design.stratum if options["right"] == "groups" else np.zeros(len(frame), dtype=np.intp)
    sampled = reweighted(frame, sampling, cases, group, target)
    for text, category in sampling_problems(sampled):
        warn(text, category)
    return sampled, table


def sampling_problems(frame: SampledFrame) -> list[tuple[str, type[ConvergenceWarning | DataWarning]]]:
    problems: list[tuple[str, type[ConvergenceWarning | DataWarning]]] = []
    used = int((frame.weights > 0).sum())
    lost = int(frame.cases.lost.sum())
    if any(estimate.at_edge for estimate in frame.selection.estimates):
        text = (
            "The fitted intensity falls to 0 within the range of the origins, and was held just above it. It has no "
            'standard errors, and its share in the others is approximate. intensity="exponential" is always positive.'
        )
        problems.append((text, ConvergenceWarning))
    if frame.effective_size() < used / 4:
        text = (
            f"The sampling weights are extreme: {used:,} cases count as {frame.effective_size():,.0f}. A few rows "
            "decide the estimate, and its standard error may be too small."
        )
        problems.append((text, DataWarning))
    if frame.target == "complete" and lost > 0.05 * len(frame):
        text = (
            f"{lost:,} cases are censored before the end of follow-up. The complete-case weights allow for no such "
            "loss, so long survival is underestimated. The default method allows for it."
        )
        problems.append((text, DataWarning))
    return problems


def refuses_sampling(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a call that cannot honour ``sampling=``: say so, and say which can."""

    @wraps(call)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords.pop("sampling", None) is not None:
            raise ArgumentError(
                f"{call.__name__}() cannot honour sampling=: it has no weights for the cases that a registry's window "
                "misses, so it would be biased. survcopula(), survfit2() and kendall() have them."
            )
        return call(*arguments, **keywords)

    return checked
