"""The Python end of the R package in r_compat/pairsurv.

reticulate's own conversions of arrays and tables depend on its version and on NumPy's. So values cross as lists,
text and bytes alone, each a dict with a ``kind``. Errors and warnings cross as data too.
"""

import functools
import importlib.util
import pickle
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, suggestion
from pairsurv.formula._evaluate import SPECIALS
from pairsurv.formula._functions import FUNCTIONS
from pairsurv.inference._fit import Fit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._summary import Summary
from pairsurv.r._data import as_array

# The R package checks this. Raise it with any change here that an installed R package could not follow.
PROTOCOL = 1


def formula_functions() -> list[str]:
    """What a formula can call. R evaluates any other function itself, and those that know its time zones."""
    return [name for name in (*FUNCTIONS, *SPECIALS) if name not in ("as.Date", "difftime")]


def decode(message: dict[str, Any]) -> Any:
    match message["kind"]:
        case "null":
            return None
        case "object":
            return message["object"]
        case "list":
            items = [decode(item) for item in message["items"]]
            return dict(zip(message["names"], items, strict=True)) if message["names"] else items
        case "table":
            index = pd.Index(decode(message["rows"]))
            table = pd.DataFrame(dict(enumerate(map(decode, message["items"]))), index=range(len(index)))
            return table.set_axis(message["names"], axis=1).set_axis(index)
        case "scalar":
            value = decode(message["item"]).tolist()[0]
            # R users write 200 for 200L.
            return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
        case "matrix":
            return np.reshape(np.asarray(decode(message["item"])), (int(message["rows"]), -1), order="F")
    return _decode_vector(message)


def _decode_vector(message: dict[str, Any]) -> Any:
    kind = message["kind"]
    packed = bytes(message["bytes"])
    values: Any = np.frombuffer(packed, dtype=np.uint8 if kind == "integer64" else "<f8").copy()
    if kind != "integer64":
        values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns
    if kind == "text":
        kind = "character"
        values = np.array([None, *message["levels"]], dtype=object)[np.nan_to_num(values).astype(int)]
    elif kind == "other":  # an error only if a formula uses it
        kind = "list"
        values = [[]] * len(values)
    ordered = [message.get("ordered", False)]
    return as_array("", {"kind": [kind], "values": values, "levels": message.get("levels"), "ordered": ordered})


def encode(value: Any) -> dict[str, Any]:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, Fit):
        # With the pickle, a fit outlives the R session in saveRDS().
        return {"kind": "fit", "object": _Handle(value), "bytes": bytearray(pickle.dumps(value)), "call": value.call}
    if isinstance(value, HypothesisTest):
        return {**encode(vars(value)), "kind": "test"}
    if isinstance(value, Summary):
        return {**encode({**vars(value), "text": repr(replace(value, call=""))}), "kind": "summary"}
    if isinstance(value, pd.DataFrame):
        rows = None if isinstance(value.index, pd.RangeIndex) else [str(name) for name in value.index]
        columns = [_encode_vector(column) for _, column in value.items()]
        return {
            "kind": "table",
            "items": columns,
            "names": list(map(str, value.columns)),
            "rows": rows,
            "n": len(value),
        }
    if isinstance(value, pd.Series):
        if pd.api.types.infer_dtype(value).startswith("mixed"):
            return encode(value.to_dict())
        return {**_encode_vector(value), "names": list(map(str, value.index))}
    if isinstance(value, dict):
        return {"kind": "list", "items": list(map(encode, value.values())), "names": list(map(str, value))}
    if isinstance(value, list | tuple) and not all(map(pd.api.types.is_scalar, value)):
        return {"kind": "list", "items": list(map(encode, value))}
    if pd.api.types.is_scalar(value) or isinstance(value, list | tuple) or np.ndim(value) == 1:
        return _encode_vector(pd.Series([value] if pd.api.types.is_scalar(value) else value))
    return {"kind": "method"} if callable(value) else {"kind": "object", "object": _Handle(value)}


def _encode_vector(column: pd.Series) -> dict[str, Any]:
    column = column.infer_objects()
    if column.dtype.kind in "biuf":
        kind = {"b": "logical", "f": "double"}.get(column.dtype.kind, "integer")
        return {"kind": kind, "bytes": bytearray(column.to_numpy(dtype="<f8", na_value=np.nan).tobytes())}
    factor = pd.Categorical(column)
    kind = "factor" if isinstance(column.dtype, pd.CategoricalDtype) else "text"
    codes = bytearray((factor.codes.astype("<f8") + 1).tobytes())
    return {"kind": kind, "bytes": codes, "levels": [str(level) for level in factor.categories]}


class _Handle:
    """Holds an object so that reticulate neither converts nor prints it."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _SavedHandle(_Handle):
    """Opens a saved fit on its first use. That is within ``invoke``, so R gets any warning or error as its own."""

    def __init__(self, saved: bytes) -> None:
        self._saved = saved

    @functools.cached_property
    def value(self) -> Any:
        return pickle.loads(self._saved)


def restore(saved: bytes) -> _Handle:
    return _SavedHandle(bytes(saved))


def invoke(owner: _Handle | None, name: str, arguments: dict[str, Any] | None, size: list[float] | None) -> Any:
    """An attribute of ``owner`` or of the package, called if there are ``arguments``.

    A plot comes back as pixels, at the ``size`` (width, height, dots an inch) of R's device.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # as Python hides them from users
        try:
            outcome = {"value": _invoke(owner, name, arguments, size)}
        except Exception as error:
            outcome = {"error": _condition(error)}
    return {**outcome, "warnings": [_condition(item.message) for item in caught]}


def _condition(error: Any) -> dict[str, Any]:
    return {"message": str(error), "classes": [kind.__name__ for kind in type(error).__mro__[:-3]]}


def _invoke(owner: _Handle | None, name: str, arguments: dict[str, Any] | None, size: list[float] | None) -> Any:
    target = importlib.import_module("pairsurv") if owner is None else owner.value
    if owner is None:  # a name in the package may have dots, as simulate.copula has
        *path, name = name.split(".")
        target = functools.reduce(getattr, path, target)
    if name.startswith("_") or not (hasattr(type(target), name) or hasattr(target, name)):
        public = (known for known in dir(target) if not known.startswith("_"))
        raise ArgumentError(f"A {type(target).__name__} has no {name}().{suggestion(name, public)}")
    attribute = getattr(target, name)
    if arguments is None:
        return encode(attribute)
    values = [item.value if isinstance(item, _Handle) else item for item in map(decode, arguments["items"])]
    positional = [value for key, value in zip(arguments["names"], values, strict=True) if not key]
    keywords = {key: value for key, value in zip(arguments["names"], values, strict=True) if key}
    if size is None:
        return encode(attribute(*positional, **keywords))
    file = keywords.pop("file", None)
    if "matplotlib.pyplot" not in sys.modules and importlib.util.find_spec("matplotlib"):
        importlib.import_module("matplotlib").use("Agg")  # no window of its own
    return _render(attribute(*positional, **keywords).figure, file, *size)


def _render(figure: Any, file: str | None, width: float, height: float, dpi: float) -> dict[str, Any]:
    from matplotlib import pyplot
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    pyplot.close(figure)
    if file is not None:
        figure.savefig(file, dpi=dpi)
        return encode(None)
    figure.set(size_inches=(width, height), dpi=dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    return {"kind": "image", "bytes": bytearray(pixels.tobytes()), "shape": list(pixels.shape[:2])}
