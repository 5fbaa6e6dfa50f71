"""The kinds of margin that a fit on pairs can have. Each knows its estimator, and builds its own result."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pairsurv._errors import ConvergenceWarning, warn
from pairsurv.frames._frame import Frame
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.margins._cox import Cox
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Curves, MarginModel
from pairsurv.margins._model import StepModel
from pairsurv.models._margin_fit import MarginFit, infinite_note
from pairsurv.models._subjects import covariates_of, risk_sets
from pairsurv.models.coxph._result import cox_result
from pairsurv.models.survfit._result import SurvFit


class MarginKind(ABC):
    """One kind of margin: its ``model``, and how to make its result. ``frame`` is that of this margin alone."""

    model: MarginModel

    def __init__(self, frame: Frame) -> None:
        self.frame = replace(frame, notes=())
        self.formula = f"{frame.responses[0]} ~ {frame.sides[0].text}"

    def warnings(self, curves: Curves) -> list[str]:
        return infinite_note(self.frame, curves)

    def warn_of(self, curves: Curves) -> None:
        for note in self.warnings(curves):
            warn(note, ConvergenceWarning)

    @abstractmethod
    def result(self, margin: Any, robust: bool | str | None = None) -> MarginFit:
        """Make the result from what ``model.fit`` returned. ``robust`` is as in ``coxph``."""

    def robust_beside(self, corrected: bool) -> str | None:
        """The ``robust`` of a margin whose fit on pairs is ``corrected`` for few units, or is not."""
        return "corrected" if corrected and Units.of(self.frame).has_few_clusters() else None


class KaplanMeierKind(MarginKind):
    model: StepModel

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.model = StepModel(risk_sets(frame), covariates_of(frame.sides[0].design), None)

    def result(self, margin: KaplanMeier, robust: bool | str | None = None) -> MarginFit:
        call = format_call("survfit", self.formula, robust=robust)
        wanted = Units.of(self.frame).wants_robust(robust)
        return SurvFit(call, self.frame, margin, "log", wanted, _few_clusters=robust == "corrected")


class CoxKind(MarginKind):
    model: StepModel

    def __init__(self, frame: Frame, ties: str) -> None:
        super().__init__(frame)
        self.model = StepModel(risk_sets(frame), covariates_of(frame.sides[0].design), ties)

    def result(self, margin: Cox, robust: bool | str | None = None) -> MarginFit:
        call = format_call("coxph", self.formula, ties=unless(margin.data.ties, "efron"), robust=robust)
        return cox_result(call, self.frame, margin, robust)


def step_kind(frame: Frame, ties: str) -> KaplanMeierKind | CoxKind:
    frame.require_events()
    return CoxKind(frame, ties) if frame.sides[0].encoder.has_covariates else KaplanMeierKind(frame)


MIDPOINT = "an event counts at the midpoint of its jump"


def name_margins(margins: Sequence[MarginFit]) -> str:
    """The distinct kinds of margin, each with its number of strata."""
    encoders = [margin._frame.sides[0].encoder for margin in margins]
    strata = [f" in {len(encoder.strata):,} strata" if encoder.has_strata else "" for encoder in encoders]
    return " and ".join(dict.fromkeys(margin._title + more for margin, more in zip(margins, strata, strict=True)))


def margin_tables(margins: Sequence[MarginFit], level: float) -> dict[str, pd.DataFrame]:
    return {heading: table for margin in margins for heading, table in margin._tables(level).items()}


def margin_notes(margins: Sequence[MarginFit]) -> list[str]:
    return [note for margin in margins for note in margin._problems()]
