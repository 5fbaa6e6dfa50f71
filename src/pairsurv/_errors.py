"""The package's errors and warnings, and the checks of arguments that raise them."""

import difflib
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import islice
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from pairsurv._progress import showing

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class PairsurvError(Exception):
    """Base of every error that pairsurv raises."""


class ArgumentError(PairsurvError, ValueError):
    """An argument has a value that the call cannot honour."""


class UnknownArgumentError(ArgumentError, TypeError):
    """The call has no argument of this name."""


class FormulaError(PairsurvError, ValueError):
    """The formula cannot be read, or does not suit the call."""


class DataError(PairsurvError, ValueError):
    """The table holds values that cannot be used."""


class FitError(PairsurvError, ValueError):
    """The data are valid but do not define the estimate."""


class DependencyError(PairsurvError, ImportError):
    """An optional dependency is missing or unusable."""


class SavedFitError(PairsurvError, ValueError):
    """A saved result cannot be opened by this version."""


class PairsurvWarning(UserWarning):
    """Base of every warning that pairsurv gives."""


class ConvergenceWarning(PairsurvWarning):
    """An estimate is infinite, at the edge of its range, or did not converge."""


class DataWarning(PairsurvWarning):
    """The data appear to break an assumption of the method."""


class SavedFitWarning(PairsurvWarning):
    """A saved fit was made again by another version, and an estimate has changed."""


_silenced: ContextVar[tuple[type[PairsurvWarning], ...]] = ContextVar("silenced", default=())


@contextmanager
def silenced(category: type[PairsurvWarning]) -> Iterator[None]:
    """Keep ``warn`` from giving these, in this thread only. Python's own filters are shared by all threads."""
    token = _silenced.set((*_silenced.get(), category))
    try:
        yield
    finally:
        _silenced.reset(token)


def warn(message: str, category: type[PairsurvWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    if issubclass(category, _silenced.get()):
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("pairsurv."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message."""
    head = [x.item() if isinstance(x, np.generic) else x for x in islice(items, most + 1)]
    shown = [f"{x:.10g}" if isinstance(x, float) else repr(x) for x in head[:most]]
    if len(head) > most:
        shown.append("...")
    return ", ".join(shown)


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known spelling, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[near[0]]!r}?" if near else ""


# R's names, with _ for its dot, and ours.
_R_ARGUMENTS = {"method": "ties", "weight": "weights", "R": "n_boot", "B": "n_boot"}
_R_HABITS = {
    **dict.fromkeys(["conf_int", "conf_level"], "Pass level= to the result's summary, tidy, confint or predict."),
    **dict.fromkeys(["x", "y", "model"], "A fit keeps what its methods need, so leave it out."),
    **dict.fromkeys(["strata", "offset"], "Write it as a term of the formula, as in ~ x + strata(g) + offset(z)."),
    **dict.fromkeys(["control", "init", "iter_max", "eps"], "The search has no settings, and warns if it fails."),
    **dict.fromkeys(["type", "stype", "ctype"], "Curves are Kaplan-Meier's, and their tidy() has Nelson-Aalen's too."),
    "se_fit": "Standard errors are part of every result.",
    "start_time": 'survfit() has it. Here keep the rows that last until then, as in subset="time >= 50".',
    "id": "It takes one row for each event time, since it has no model for covariates that change with time. "
    "survcopula() takes id= for pairs, and survfit(), coxph() and survreg() for one time. For rows that are different "
    "members of one cluster, use cluster=.",
    "proband": "It takes the sample to be chosen without regard to the events, and would be biased if a proband's "
    "event brought a family in. survcopula() takes proband=, and conditions on that member's outcome.",
    "tt": "For an effect that changes with time, split the follow-up and write Surv(start, stop, status).",
}


def explains_arguments(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a fitting call: say what to write for an argument that is R's, or is misspelt."""
    known = list(inspect.signature(call).parameters)

    @wraps(call)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if name not in known:
                plain = name.replace(".", "_")
                ours = _R_ARGUMENTS.get(plain, plain)
                habit = _R_HABITS.get(plain)
                if ours in known:
                    advice = f" It is R's name; here write {ours}=."
                elif habit:
                    advice = f" {habit}"
                else:
                    advice = suggestion(name, known)
                raise UnknownArgumentError(f"{call.__name__}() has no argument {name!r}.{advice}")
        with showing(keywords.get("progress")):
            return call(*arguments, **keywords)

    return checked


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise ArgumentError(f"{name} must be one of {known}; got {value!r}.{suggestion(value, choices)}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False; got {value!r}.")


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ArgumentError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_level(level: object) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ArgumentError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")


def check_numbers(name: str, values: object) -> NDArray[np.float64]:
    """A copy of the argument as floats, at least one-dimensional, with none missing."""
    try:
        # NumPy would turn these into counts of their unit, whatever that is.
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError
        floats = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a number or a sequence of numbers; got {values!r}.") from None
    if np.isnan(floats).any() or np.ma.is_masked(values):
        raise ArgumentError(f"{name} has missing values.")
    return floats
