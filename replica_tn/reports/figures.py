"""Draw panels without pyplot, so that they need no screen and change no global state."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replica_tn.reports.panels import Panel
from replica_tn.support.atomic import atomic_write, check_writable

# Lightness, line and marker all differ, so the curves can be told apart in greyscale.
_LINES: dict[str, dict[str, Any]] = {
    "state": {"color": "#0b3d91", "marker": "o", "markersize": 4, "zorder": 3},
    "not run": {"color": "#0b3d91", "marker": "o", "markersize": 4, "fillstyle": "none"},
    "haar": {"color": "#e69f00", "linestyle": "--"},
    "gaussian": {"color": "#777777", "linestyle": ":"},
}
_POINTS: dict[str, dict[str, Any]] = {
    "haar": {"marker": "x", "markersize": 4, "linestyle": "--"},
    "gaussian": {"marker": "s", "markersize": 7, "fillstyle": "none"},
}
_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def check_picture_path(path: Path) -> None:
    """Fail now, and not after the work, if no picture can be saved at ``path``."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"the picture {path} must end in one of {', '.join(_SUFFIXES)}")
    check_writable(path)


def save_figure(figure: Figure, path: Path) -> None:
    """Save in the format that the name ends in."""
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


def draw(find_panels: Callable[[], Sequence[Panel]], ax: Axes | Iterable[Axes] | None) -> Figure:
    """All panels in a new figure, or the first ones in a user's axes."""
    axes: list[Any] = [*np.ravel(np.array([*ax] if isinstance(ax, Iterable) else ax, object))]
    if ax is not None and not (axes and all(isinstance(one, Axes) for one in axes)):
        raise TypeError(f"ax must be matplotlib axes, or a list of them, not {ax!r:.80}")
    panels = find_panels()
    if ax is None:
        figure = _Figure(figsize=(1 + 4 * len(panels), panels[0].height), layout="constrained")
        axes = [*figure.subplots(1, len(panels), squeeze=False)[0]]
    elif len(axes) > len(panels):
        raise ValueError(f"ax holds {len(axes)} axes, but this picture fills only {len(panels)}")
    for one, panel in zip(axes, panels, strict=False):
        _draw_panel(one, panel)
    return cast(Figure, axes[0].figure.figure)  # the whole, also of a subfigure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for place, (role, label, x, y, errors) in enumerate(panel.curves):
        shade = colormaps["viridis"](0.85 * place / max(1, len(panel.curves) - 1))
        style = _LINES.get(role, {"color": shade, "marker": "osD^v<>"[place % 7]})
        if not panel.is_joined:
            style = style | {"linestyle": "none"} | _POINTS.get(role, {})
            axes.errorbar(x, y, errors, label=label, **style)
            continue
        axes.plot(x, y, label=label, markevery=max(1, (len(x) - 1) // 40), **style)
        if errors is not None:
            axes.fill_between(x, y - errors, y + errors, color=style["color"], alpha=0.2, lw=0)
    if np.asarray(panel.curves[0].x).dtype.kind == "i":
        axes.locator_params(axis="x", integer=True)
    axes.set(**panel.settings)
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    for height, words in panel.remarks:
        axes.text(0.03, height, words, transform=axes.get_yaxis_transform(), va="center")
    if panel.legend:
        axes.legend(loc=panel.legend)
