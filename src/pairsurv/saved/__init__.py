"""Results that open in every later release. docs/architecture.md describes the format."""

from pairsurv.saved._envelope import restore

# Every saved result names pairsurv.saved.restore. The function may move, but must stay reachable by that name.
restore.__module__ = __name__

__all__ = ["restore"]
