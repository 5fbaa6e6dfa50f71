"""A legend that covers no data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

# The id of a figure that the package made, and so may resize.
OWN_FIGURE = "pairsurv"
WIDTH = 6.4
_INSIDE = ("upper right", "lower left", "upper left", "lower right", "center right", "upper center", "lower center")
_MOST_INSIDE = 6
_MOST_ROWS = 16
_CLEARANCE = 4  # pixels


def legend(ax: Axes, title: str | None, **layout: Any) -> None:
    """Put the legend in a free corner of the axes, or else outside them. A ``loc`` in the layout overrides that."""
    n_entries = len(ax.get_legend_handles_labels()[0])
    if not n_entries:
        return
    if "loc" in layout:
        draw(ax, title=title, **layout)
        return
    if ax.legend_ is not None:
        ax.legend_.remove()
    _lay_out(ax)
    room = ax.get_window_extent()
    data = _drawn(ax)
    for place in _INSIDE if n_entries <= _MOST_INSIDE else ():
        box = draw(ax, title=title, loc=place, **layout).get_window_extent()
        fits = room.contains(*box.min) and room.contains(*box.max)
        if fits and not _covers(box.padded(_CLEARANCE), data):
            return
    _outside(ax, title, n_entries, room)


def draw(owner: Any, *entries: Any, **layout: Any) -> Legend:
    """Draw the legend of an axes or a figure."""
    drawn: Legend = owner.legend(*entries, frameon=False, **layout)
    for label in drawn.get_texts():
        if label.get_text().startswith(" _"):
            label.set_text(label.get_text()[1:])
    return drawn


def n_columns(n_entries: int) -> int:
    return 1 + (n_entries - 1) // _MOST_ROWS


def _lay_out(ax: Axes) -> None:
    """Give the axes their final limits and size, on which the overlaps depend."""
    ax.autoscale_view()
    figure: Any = ax.figure.figure
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)


def _drawn(ax: Axes) -> list[tuple[Path, bool]]:
    """The outline of everything on the axes, in pixels, and whether it is filled."""
    from matplotlib.path import Path

    shapes = [(line.get_transform().transform_path(line.get_path()), False) for line in ax.get_lines()]
    shapes += [(patch.get_transform().transform_path(patch.get_path()), patch.get_fill()) for patch in ax.patches]
    for collection in ax.collections:
        filled = bool(len(collection.get_facecolor()))
        shapes += [(collection.get_transform().transform_path(path), filled) for path in collection.get_paths()]
        points = collection.get_offset_transform().transform(collection.get_offsets())
        shapes.append((Path(np.ma.filled(points, np.nan)), False))
    shapes += [(Path(text.get_window_extent().corners()), False) for text in ax.texts]
    return shapes


def _covers(box: Bbox, shapes: list[tuple[Path, bool]]) -> bool:
    for path, filled in shapes:
        vertices = np.asarray(path.vertices)
        if np.isfinite(vertices).all(axis=1).any() and path.intersects_bbox(box, filled):
            return True
    return False


def _outside(ax: Axes, title: str | None, n_entries: int, room: Bbox) -> None:
    """The legend goes on the right, unless it would squeeze the caller's figure. Then it goes on top."""
    figure: Any = ax.figure.figure
    right = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": n_columns(n_entries), "borderaxespad": 0}
    box = draw(ax, title=title, **right).get_window_extent()
    if figure.get_gid() == OWN_FIGURE and len(figure.axes) == 1:
        figure.set_figwidth(WIDTH + box.width / figure.dpi)
        return
    on_top = box.width > 0.4 * room.width and not ax.get_title()
    if on_top:
        columns = max(int(0.9 * room.width / box.width * n_columns(n_entries)), 1)
        top = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.02), "ncols": columns, "borderaxespad": 0}
        box = draw(ax, title=title, **top).get_window_extent()
    if figure.get_layout_engine() is None:
        _make_room(ax, box, on_top)


def _make_room(ax: Axes, box: Bbox, on_top: bool) -> None:
    """Without a layout engine the axes must shrink, or the legend would leave their place in the figure."""
    spec = ax.get_subplotspec()
    if spec is None:
        return
    place = spec.get_position(ax.figure)  # type: ignore[arg-type, unused-ignore]
    width = place.width
    height = place.height
    if on_top:
        height = max(height - box.height / ax.figure.bbox.height, height / 3)
    else:
        width = max(width - box.width / ax.figure.bbox.width, width / 3)
    ax.set_position((place.x0, place.y0, width, height))
    ax.set_in_layout(True)  # set_position turns this off, which would keep a later tight_layout() from the axes
