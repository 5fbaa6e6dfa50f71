"""Starts R and runs code in it, leaving R's global environment and rpy2's converters alone."""

import functools
import os
import re
import shutil
import subprocess
import warnings
from importlib import resources
from typing import Any

from pairsurv._errors import DependencyError, PairsurvError
from pairsurv.r._convert import from_r, to_r

_INSTALL_R = (
    "Install R (Debian and Ubuntu: apt-get install r-base-core r-base-dev r-cran-survival r-cran-mets; "
    "elsewhere see r-project.org)"
)

# How the loaders of Linux and macOS report a library that is absent or too old.
_LACKS_LIBRARY = re.compile(r"cannot open shared object file|version `[^']+' not found|Library not loaded")


class RError(PairsurvError, RuntimeError):
    """R signalled an error."""


def _advice(error: Exception) -> str:
    """What to do about a failed start, given the R on the path. rpy2 3.6 needs R 4.5, and R 4.6 needs rpy2 3.6.7."""
    rscript = shutil.which("Rscript")
    if rscript is None:
        return f"{_INSTALL_R} and put it on the PATH, then install rpy2."
    reached = subprocess.run(
        [rscript, "-e", 'cat(sum(getRversion() >= c("4.5", "4.6")))'], capture_output=True, text=True
    )
    if reached.returncode:
        return f"R fails without Python too, so repair its installation. {rscript} says: {reached.stderr.strip()}"
    if _LACKS_LIBRARY.search(str(error)):
        return (
            "R runs alone, but within Python a library that it needs is missing or too old. Before Python starts, put "
            "R's copy of that library on the loader's path: on Linux, in LD_LIBRARY_PATH or LD_PRELOAD."
        )
    fitting = {"0": "rpy2==3.5.17", "1": "rpy2>=3.6"}.get(reached.stdout, "rpy2>=3.6.7")
    return f"For this R, run: pip install '{fitting}'"


@functools.cache
def _interface() -> Any:
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        from rpy2 import rinterface

        with warnings.catch_warnings():
            # rpy2 reports it when R corrects a variable, as it does PWD after a change of folder.
            warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
            rinterface.initr()
    except Exception as error:  # rpy2 fails in many ways, by version and platform
        raise DependencyError(f"R cannot be started ({error}). {_advice(error)}") from error
    finally:
        # R puts the system's libraries first. A Python started later, such as a bootstrap's worker, could then load
        # the system's libpython in place of its own. This process read the variable at its start and needs it no more.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if libraries is not None:
            os.environ["LD_LIBRARY_PATH"] = libraries
    return rinterface


class Scope:
    """An R environment of its own, in which the functions of this folder's scripts are visible.

    Data cross as variables and are never pasted into code. R's warnings collect in ``warnings``.
    """

    def __init__(self) -> None:
        self._r = _interface()
        self._environment = self._r.baseenv["new.env"](parent=_functions())
        self.warnings: list[str] = []

    def assign(self, /, **variables: object) -> None:
        for name, value in variables.items():
            self._environment[name] = to_r(self._r, value)

    def r_value(self, code: str) -> Any:
        """The value of the code, as rpy2's low-level object."""
        value, error, said = _functions()["attempt"](to_r(self._r, code), self._environment)
        self.warnings += from_r(self._r, said)
        message = from_r(self._r, error)
        if message:
            raise RError(f"R says: {message[0]}")
        return value

    def value(self, code: str) -> Any:
        """The value of the code, as plain Python."""
        return from_r(self._r, self.r_value(code))


def evaluate(code: str, /, **variables: object) -> Any:
    """Run R code in a new scope and return its value as plain Python."""
    scope = Scope()
    scope.assign(**variables)
    return scope.value(code)


def script(name: str) -> str:
    return resources.files("pairsurv.r").joinpath(f"{name}.R").read_text(encoding="utf-8")


@functools.cache
def _functions() -> Any:
    r = _interface()
    # Below the global environment, so that a user's objects cannot mask what the code calls.
    scope = r.baseenv["new.env"](parent=r.baseenv["parent.env"](r.globalenv))
    for name in ("attempt", "survival", "tables", "objects"):
        r.baseenv["eval"](r.parse(script(name)), envir=scope)
    return scope


def versions(*packages: str) -> dict[str, str]:
    """The versions of R and of the named R packages.

    Parameters
    ----------
    *packages : str
        Names of R packages.

    Raises
    ------
    DependencyError
        If R, rpy2 or a package is missing. The message says what to install.
    """
    found = {"R": evaluate("as.character(getRversion())")[0]}
    for package in packages:
        if not evaluate("nzchar(system.file(package = name))", name=package)[0]:
            raise DependencyError(f'The R package {package} is missing. In R, run: install.packages("{package}")')
        found[package] = evaluate("as.character(utils::packageVersion(name))", name=package)[0]
    return found


def available(*packages: str) -> bool:
    """Whether R can be started and has the named packages.

    Parameters
    ----------
    *packages : str
        Names of R packages.
    """
    try:
        versions(*packages)
    except DependencyError:
        return False
    return True
