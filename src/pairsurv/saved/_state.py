"""A fit as it is in memory, for the very code that made it. It names private classes, so no other code opens it."""

from __future__ import annotations

import hashlib
import io
import os
import pickle
from typing import Any

import numpy as np

from pairsurv.saved._arrays import PLAIN_KINDS, Objects

_PROTOCOL = 5
# Smaller arrays are quicker to pickle in place.
_LEAST_SHARED_BYTES = 4096


def _fingerprint() -> str:
    """A digest of the package's source. The version's number does not change with every change of the code."""
    root = os.path.dirname(os.path.dirname(__file__))
    digest = hashlib.sha256()
    for folder, _, names in sorted(os.walk(root)):
        for name in sorted(names):
            if name.endswith(".py") and not name.startswith("."):  # an editor's lock file may lead nowhere
                path = os.path.join(folder, name)
                digest.update(path.removeprefix(root).replace(os.sep, "/").encode())
                with open(path, "rb") as file:
                    digest.update(file.read())
    return digest.hexdigest()


# Taken on import, since the files may be upgraded while this process runs on.
CODE = _fingerprint()


class Enveloped:
    """Pickles as an envelope, except within the state of another result."""


def _shared(position: int) -> Any:
    """Stands in the state for one of the envelope's objects. ``_Unpickler`` puts the look-up in its place."""
    raise pickle.UnpicklingError("The state of a fit opens only within its envelope.")


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, objects: Objects) -> None:
        super().__init__(file, _PROTOCOL)
        self._objects = objects

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._objects.positions or _is_large_array(value):
            return _shared, (self._objects.add(value),)
        if isinstance(value, Enveloped):
            return object.__reduce_ex__(value, _PROTOCOL)
        return NotImplemented


def _is_large_array(value: Any) -> bool:
    if type(value) not in (np.ndarray, np.memmap):
        return False
    return bool(value.dtype.kind in PLAIN_KINDS and value.nbytes >= _LEAST_SHARED_BYTES)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, objects: list[Any]) -> None:
        super().__init__(file)
        self._objects = objects

    def find_class(self, module: str, name: str) -> Any:
        if module == __name__ and name == _shared.__name__:
            return self._objects.__getitem__
        return super().find_class(module, name)


def write_state(result: object, objects: Objects) -> bytes:
    file = io.BytesIO()
    _Pickler(file, objects).dump(result)
    return file.getvalue()


def read_state(state: bytes, objects: list[Any]) -> Any:
    return _Unpickler(io.BytesIO(state), objects).load()
