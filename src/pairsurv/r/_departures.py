"""Where pairsurv evaluates a formula otherwise than R, on purpose.

Whether one applies follows from the function and from what it is given, never from the two results. So it cannot
excuse a fault elsewhere.
"""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._functions import BASES, COMPARISONS, STATISTICS
from pairsurv.formula._syntax import Call, Node, is_call, walk
from pairsurv.tables._values import Column, Numbers, Value, as_labels, kind_of, label, levels_as_numbers

GIVEN = "R was given pairsurv's values."
TEXT_AS_NUMBERS = f"pairsurv reads labels that are numbers as those numbers, and R does not. {GIVEN}"
ORDER = "pairsurv sorts text in dictionary order, and R by its locale. R was given pairsurv's order."
LEVEL_NAMES = "pairsurv writes the numbers in a level's name in full. R was given those names."
ORDERED = "An ordered factor has treatment contrasts here, and polynomial ones in R. R was given it unordered."
UNUSED = "pairsurv drops the levels that no row has, and R keeps them. R was given the factor without them."
ONE_LEVEL = "A factor of one level is a constant here, and R needs two levels. R was given a constant."
NUMERIC_CHOICE = "A choice between logical values is a number here, so its coefficient's name lacks R's TRUE."
LEARNED = "pairsurv learns it from the rows used, and R's models from all rows. R was given the rows used."
OUTSIDE = "Outside the subset the status has other values, which R would read too. R was given the subset alone."
TINY_UNIT = "R would merge times that are less than 1.5e-8 apart, however small their unit. It was given a larger one."
STRATA_NAMES = "In an interaction pairsurv names a stratum as sex=m, where R may write m. R was given those names."
ONE_COLUMN = "pairsurv numbers the column of a basis that has only one, and R does not."
AT_THE_ENDS = "pairsurv has the interval (1, 1) at 1 and none at 0. R's values there depend on its options."
RECODED = "R codes these interacting factors otherwise. The model is the same, and is shown in pairsurv's coding."

_LABELLED = {"text", "factor"}
_PARALLEL = ("pmin", "pmax")
_TAKE_LABELS = ("(", "I", "c", "is.na", "factor", "as.factor", "C", "relevel", "as.Date", "difftime", "as.numeric")


@dataclass(frozen=True)
class Departure:
    reason: str
    rows: Bools | bool = True  # in all others the values must be R's


def departure(node: Node, evaluator: Evaluator) -> Departure | None:
    """Return the departure that may change this call's value, if its arguments have the same values in R."""
    if not isinstance(node, Call):
        return None
    function = node.function
    values = [evaluator.value(x) for x in (*node.arguments, *dict(node.keywords).values())]
    kinds = {kind_of(value) for value in values}
    first = values[0]
    if function == "as.Date" and _has_times_of_day(first):
        return Departure(f"as.Date() drops the time of day, which R's Date keeps if it has one. {GIVEN}")
    if "date" in kinds and kinds & _LABELLED:
        if function in ("%in%", "ifelse", "np.where") or (function in _PARALLEL and kind_of(first) != "date"):
            return Departure(f"pairsurv reads text beside a date as a date, and R does so only in part. {GIVEN}")
        return None
    if function in ("==", "!=", "%in%"):
        if kinds & _LABELLED and kinds & {"number", "duration"} and any(map(_spells_numbers_otherwise, values)):
            return Departure(TEXT_AS_NUMBERS)
        if function == "%in%" and isinstance(first, Column):
            return Departure(f"A missing value stays missing under %in%, where R gives FALSE. {GIVEN}", first.missing)
    elif function in COMPARISONS:
        if "text" in kinds and not kinds & {"factor", "date"}:
            return Departure(TEXT_AS_NUMBERS)
    elif function in ("ifelse", "np.where"):
        if "factor" in kinds:
            return Departure(f"ifelse() gives a factor's labels here, and its codes in R. {GIVEN}")
        if kind_of(first) == "text":
            return Departure(TEXT_AS_NUMBERS)
    elif function not in _TAKE_LABELS and kinds & _LABELLED and (kind_of(first) in _LABELLED or function in _PARALLEL):
        return Departure(TEXT_AS_NUMBERS)
    elif function in STATISTICS and len(values) == 1 and isinstance(first, Column) and first.missing.any():
        return Departure(f"pairsurv leaves missing values out of {function}(), where R gives NA. {GIVEN}")
    return None


def _spells_numbers_otherwise(value: Value) -> bool:
    """R turns a number into text to compare them, so "1.0" is not 1, and nor is "100000" 1e5."""
    if kind_of(value) not in _LABELLED:
        return False
    factor = as_labels(value)
    numbers = zip(factor.labels, levels_as_numbers(factor), strict=True)
    return any(name != label(x) or (x != 0 and not 1e-3 <= abs(x) < 1e5) for name, x in numbers if not np.isnan(x))


def learners(node: Node, evaluator: Evaluator) -> list[Node]:
    """Return the calls within the node that have learned knots, breaks or a mean."""
    return [x for x in walk(node) if is_call(x, "cut", *STATISTICS, *BASES) and evaluator.learned.get(x)]


def sorts_text(node: Node, evaluator: Evaluator) -> bool:
    """Whether its levels are in the order that text gets by default."""
    plain = [x for x in walk(node) if isinstance(x, Call) and is_call(x, "factor", "as.factor", "C") and not x.keywords]
    sources = [node, *(x.arguments[0] for x in plain if len(x.arguments) == 1)]
    return any(kind_of(evaluator.value(x)) == "text" for x in sources)


def spells_levels(node: Node, evaluator: Evaluator, ours: list[str], theirs: list[str]) -> bool:
    """Whether its levels are named after numbers or instants, which R abbreviates."""
    if any(is_call(x, "cut") or _has_times_of_day(evaluator.value(x)) for x in walk(node)):
        return True
    first = as_labels(tuple(ours))
    second = as_labels(tuple(theirs))
    return np.array_equal(levels_as_numbers(first)[first.codes], levels_as_numbers(second)[second.codes])


def _has_times_of_day(value: Value) -> bool:
    return isinstance(value, Numbers) and value.kind == "date" and bool((value.values % 1 > 0).any())
