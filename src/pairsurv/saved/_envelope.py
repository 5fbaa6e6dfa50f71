"""What a pickle of a result holds, and how it is opened. It is a stored format: add to it, and change nothing."""

from __future__ import annotations

import copy
import logging
import sys
from functools import cached_property
from typing import Any, Self, SupportsIndex

from pairsurv._errors import SavedFitError, SavedFitWarning, warn
from pairsurv.saved import _recipe, _state
from pairsurv.saved._arrays import Objects, Plain
from pairsurv.saved._changes import KeyEstimate, changes, first_few
from pairsurv.saved._origin import MAKERS, HasOrigin, Origin, defaults_of

# Raise this only for a change that an earlier release would misread, and keep reading every earlier format.
FORMAT = 1

_log = logging.getLogger("pairsurv")


class _Saved(_state.Enveloped):
    """A copy needs no envelope, though ``copy`` would make one, since it goes by the pickle's methods."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        memo[id(self)] = twin
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


class SavedFields(_Saved):
    """A public dataclass that is saved as its fields, such as a test or a design. Every release opens it as it was."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        MAKERS.setdefault(cls.__name__, cls)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return reduce_to_call(_recipe.origin_in_fields(self))


class SavedFit(_Saved, HasOrigin):
    """A result that other code makes again from its origin, and then compares with the estimates that were saved."""

    call: str

    def _key_times(self) -> list[float]:
        """The times at which ``_key_estimates`` reads any curves. They are saved, so the choice may change."""
        return []

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        """A few estimates that are quick to get. Their labels and their meaning must not change between releases."""
        return []

    @cached_property
    def _estimates_to_save(self) -> Plain:
        times = self._key_times()
        return {"times": times, "values": self._key_estimates(times)}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        objects = Objects()
        envelope = _envelope(self._origin, objects)
        envelope["call"] = str(self.call)
        envelope["estimates"] = self._estimates_to_save
        envelope["defaults"] = _plain_defaults(self._origin)
        envelope["code"] = _state.CODE
        envelope["state"] = _state.write_state(self, objects)
        return restore, (envelope,)


def reduce_to_call(origin: Origin) -> Any:
    """For ``__reduce_ex__``: an envelope with no state, for an object that takes no time to make."""
    return restore, (_envelope(origin, Objects()),)


def _envelope(origin: Origin | None, objects: Objects) -> Plain:
    recipe = _recipe.write(origin, objects)
    return {"format": FORMAT, "version": _version(), "recipe": recipe, "objects": objects.items}


def _version() -> str:
    return str(sys.modules["pairsurv"].__version__)


def _plain_defaults(origin: Origin | None) -> dict[str, str]:
    return {} if origin is None else {name: repr(value) for name, value in defaults_of(origin).items()}


def restore(envelope: Plain) -> Any:
    """The result that was saved. ``pickle`` calls this."""
    if envelope["format"] > FORMAT:
        raise SavedFitError(
            f"This result was saved by pairsurv {envelope['version']} in format {envelope['format']}, and pairsurv "
            f"{_version()} reads formats up to {FORMAT}. Upgrade pairsurv to open it."
        )
    if "state" not in envelope:
        return _make_again(envelope)
    saver = f"pairsurv {envelope['version']}"
    if envelope["version"] != _version():
        return _fit_again(envelope, f"by {saver}")
    if envelope["code"] != _state.CODE:
        return _fit_again(envelope, f"by another revision of {saver}")
    try:
        return _state.read_state(envelope["state"], envelope["objects"])
    except Exception:  # another pandas, NumPy or Python can fail in any way
        return _fit_again(envelope, "with other versions of the packages that pairsurv uses")


def _fit_again(envelope: Plain, circumstance: str) -> SavedFit:
    """Any warnings of the call are given anew, since this version may know of a problem that the earlier did not."""
    call = envelope["call"]
    _log.warning("This fit was saved %s, so pairsurv %s fits it again: %s", circumstance, _version(), call)
    fit: SavedFit = _make_again(envelope)
    saved = envelope["estimates"]
    phrases = changes(saved["values"], fit._key_estimates(saved["times"]))
    if phrases:
        message = f"{call} has changed since it was saved {circumstance}: {first_few(phrases)}."
        defaults = _plain_defaults(fit._origin)
        for name, earlier in envelope["defaults"].items():
            if defaults.get(name, earlier) != earlier:
                message += f" The default of {name} was {earlier} and is {defaults[name]}."
        warn(f"{message} The manual's page on upgrading lists the corrected results.", SavedFitWarning)
    return fit


def _make_again(envelope: Plain) -> Any:
    try:
        if envelope["recipe"] is None:
            raise SavedFitError("no public call made it")
        return _recipe.read(envelope["recipe"], envelope["objects"])
    except (Warning, MemoryError):  # a warning is raised only if the user has asked for that
        raise
    except Exception as error:
        message = (
            f"pairsurv {_version()} cannot make again {envelope.get('call', 'a result')}, which was saved by "
            f"pairsurv {envelope['version']}: {str(error).rstrip('.')}."
        )
        saved = envelope.get("estimates", {}).get("values")
        if saved:
            phrases = [f"{label} = {estimate:.6g}" for label, estimate, _ in saved]
            message += f" The saved estimates were: {first_few(phrases)}."
        raise SavedFitError(message) from error
