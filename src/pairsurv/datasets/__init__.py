"""Example data, one row a pair. ``data/README.md``, beside this file, gives columns, credit and licences."""

from pairsurv.datasets._load import describe, load, names

__all__ = ["describe", "load", "names"]
