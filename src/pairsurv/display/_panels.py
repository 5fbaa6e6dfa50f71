"""Which groups a plot shows, what it calls them, and on which panel each stands."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pairsurv._errors import ArgumentError, listing, suggestion
from pairsurv.display import _legend, _plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Groups: TypeAlias = str | Sequence[str] | None
Labels: TypeAlias = Mapping[str, str] | Sequence[str] | None
Panels: TypeAlias = bool | str

_MOST_PANELS = 24
# The name of a group is "a=1, b=x". A comma also stands in a level such as (0, 40] and in a call such as cut(a, 3).
_NEXT_VARIABLE = re.compile(r", (?=(?:`[^`]*`|[^\s,=()\[\]]+(?:\(.*?\))?)=)")


@dataclass(frozen=True)
class Choice:
    """The arguments that all plots of groups take."""

    groups: Groups = None
    labels: Labels = None
    panels: Panels = False


@dataclass(frozen=True)
class Shown:
    """A group in its place."""

    index: int  # among the fit's groups
    ax: Axes
    label: str
    key: str  # its name without the part that the panel's title states. Groups with one key look alike


class Canvas:
    """The axes of a plot of groups. ``shown`` lists the groups to draw, and ``finish`` adds the legend."""

    def __init__(
        self,
        ax: Axes | Sequence[Axes] | None,
        names: Sequence[str],
        choice: Choice,
        xlabel: str,
        ylabel: str,
        *,
        lines_below: int = 0,
    ) -> None:
        """``lines_below`` is the number of lines of text that each group needs under its axes."""
        chosen = _chosen(names, choice.groups)
        titles = [_title(names[k], choice.panels) for k in chosen]
        keys = [_without(names[k], title) for k, title in zip(chosen, titles, strict=True)]
        labels, headings = _renamed([names[k] for k in chosen], keys, titles, choice.labels, names)
        distinct = list(dict.fromkeys(titles))
        below = 0.4 + 0.25 * lines_below * max(map(titles.count, distinct)) if lines_below else 0.0
        self._shares_legend = ax is None and len(distinct) > 1
        self.axes = _axes(ax, len(distinct), below)
        for panel, title in zip(self.axes, distinct, strict=True):
            _plotting.axes(panel, xlabel, ylabel)
            if title:
                panel.set_title(_plotting.text(headings[titles.index(title)]), size="medium")
            if self._shares_legend and not panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                panel.set_ylabel("")
        places = [self.axes[distinct.index(title)] for title in titles]
        self.shown = list(map(Shown, chosen, places, labels, keys))
        self._earlier = max(map(_plotting.n_curves, self.axes))
        self._numbers: dict[tuple[str, object], int] = {}

    def style(self, group: Shown, curve: object = None) -> dict[str, Any]:
        """The style of a group's curve, which is the same on every panel. ``curve`` tells several of them apart."""
        # Rows of newdata can share a name.
        repeat = sum(other.key == group.key and other.ax is group.ax for other in self.shown[: self.shown.index(group)])
        number = self._numbers.setdefault((group.key, (repeat, curve)), len(self._numbers))
        return _plotting.nth_style(self._earlier + number)

    def finish(self) -> Axes:
        """Add the legend, and return the first axes."""
        if not self._shares_legend:
            for ax in self.axes:
                _plotting.legend(ax)
            return self.axes[0]
        entries: dict[tuple[str, str, str], Any] = {}
        for ax in self.axes:
            for line, label in zip(*ax.get_legend_handles_labels(), strict=True):
                entries.setdefault((label, str(line.get_color()), str(line.get_linestyle())), line)  # type: ignore[attr-defined]
        if entries:
            figure: Any = self.axes[0].figure
            texts = [label for label, _, _ in entries]
            columns = _legend.n_columns(len(texts))
            drawn = _legend.draw(figure, list(entries.values()), texts, loc="outside right upper", ncols=columns)
            figure.set_figwidth(figure.get_figwidth() + drawn.get_window_extent().width / figure.dpi)
        return self.axes[0]


def _parts(name: str) -> list[str]:
    return _NEXT_VARIABLE.split(name) if name else []


def _without(name: str, title: str) -> str:
    return ", ".join(part for part in _parts(name) if part not in _parts(title))


def _chosen(names: Sequence[str], groups: Groups) -> list[int]:
    """A part of a name, as ``country=Denmark``, chooses all the groups that have it."""
    if groups is None:
        return list(range(len(names)))
    if not any(names):
        raise ArgumentError("groups= chooses among several curves, and this plot has one.")
    chosen: list[int] = []
    for wanted in np.atleast_1d(np.array(groups, dtype=object)):
        parts = set(_parts(str(wanted)))
        found = [k for k, name in enumerate(names) if parts and parts <= set(_parts(name))]
        if not found:
            raise _unknown("groups", wanted, names)
        chosen += found
    if not chosen:
        raise ArgumentError("groups= is empty.")
    return list(dict.fromkeys(chosen))


def _unknown(argument: str, wanted: object, names: Sequence[str]) -> ArgumentError:
    known = [*names, *(part for name in names for part in _parts(name))]
    return ArgumentError(
        f"{argument} names {wanted!r}, but the groups are {listing(names, 12)}.{suggestion(wanted, known)}"
    )


def _title(name: str, panels: Panels) -> str:
    """The part of a group's name that decides its panel."""
    if isinstance(panels, bool | np.bool_):
        return name if panels else ""
    for part in _parts(name):
        if isinstance(panels, str) and part.startswith(f"{panels}="):
            return part
    variables = [part.split("=")[0] for part in _parts(name) if "=" in part]
    known = f" These are {listing(variables)}." if variables else " This plot has none."
    raise ArgumentError(f"panels must be True, False or a variable of the groups; got {panels!r}.{known}")


def _renamed(
    names: list[str], keys: list[str], titles: list[str], labels: Labels, all_names: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return each shown group's text in the legend, and the heading of its panel."""
    if labels is None:
        return keys, titles
    if isinstance(labels, Mapping):
        known = {*all_names, *keys, *(part for name in all_names for part in _parts(name))}
        for name in labels:
            if name not in known:
                raise _unknown("labels", name, all_names)
        whole = [labels.get(name) for name in names]
        by_part = labels
    else:
        whole = list(np.atleast_1d(np.array(labels, dtype=object)))
        by_part = {}
        if len(whole) != len(names):
            raise ArgumentError(f"labels has {len(whole)} text(s), but the plot shows {listing(names, 12)}.")

    def translate(text: str) -> str:
        return str(by_part.get(text, ", ".join(str(by_part.get(part, part)) for part in _parts(text))))

    texts = list(map(translate, keys))
    headings = list(map(translate, titles))
    for k, own in enumerate(whole):
        if own is not None and titles[k] and not keys[k]:
            headings[k] = str(own)
        elif own is not None:
            texts[k] = str(own)
    return texts, headings


def _axes(given: Axes | Sequence[Axes] | None, number: int, below: float) -> list[Axes]:
    """``below`` is the further height of each, in inches."""
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if len(axes) != number:
            raise ArgumentError(f"This plot has {number} panel(s), and ax has {len(axes)} axes.")
        return axes
    if number == 1:
        return _plotting.panels(1, 4.2 + below)
    if number > _MOST_PANELS:
        raise ArgumentError(f"{number:,} panels would not fit in a figure. Choose some with groups=.")
    return _plotting.grid(number, below)
