"""Figures. They are built without pyplot, so they need no screen and change no global state."""

from __future__ import annotations

import io
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replica_tn.numerics.scaled import Array
from replica_tn.support.atomic import atomic_write, check_writable

# Lightness, line and marker all differ, so the curves can be told apart in greyscale.
_STATE: dict[str, Any] = {"color": "#0b3d91", "marker": "o", "markersize": 4, "zorder": 3}
_HAAR: dict[str, Any] = {"color": "#e69f00", "linestyle": "--"}
_GAUSSIAN: dict[str, Any] = {"color": "#777777", "linestyle": ":", "label": "Gaussian"}
_GAUSSIAN_POINTS: dict[str, Any] = {
    **_GAUSSIAN,
    "linestyle": "",
    "marker": "s",
    "fillstyle": "none",
}
_SMALLEST_SECTOR = 1e-8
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


def plot_twirl(
    labels: tuple[str, str],
    copies: int,
    curves: Sequence[Array],
    sectors: Sequence[Array] | None,
    errors: tuple[float, Array, Array] | None,
    weights: tuple[Array, Array] | None,
) -> Figure:
    """The Page curves of a state, of Haar and of Gaussian states; and its and Haar's sectors.

    ``errors`` are a tolerance, and the estimated errors of the state's curve and sectors. A mixed
    state has the sectors of its Gaussian reference too, and log2 of the ``weights`` of both.
    """
    own, haar, gaussian = curves
    n_panels = 1 + bool(sectors) + bool(weights) + bool(errors)
    figure = _Figure(figsize=(1 + 4 * n_panels, 3.4), layout="constrained")
    page = figure.add_subplot(1, n_panels, 1)
    page.plot(own, label=labels[0], markevery=max(1, (len(own) - 1) // 40), **_STATE)
    page.plot(haar, label=labels[1], **_HAAR)
    page.plot(gaussian, **_GAUSSIAN)
    page.set_xlabel("block size $m$ (modes: 1 per qubit, 2 per electron site)")
    page.set(ylabel=f"annealed Rényi-{copies} entropy (bits)", title="Page curve after the twirl")
    page.locator_params(axis="x", integer=True)
    page.legend(loc="lower center")
    if sectors:
        bars = errors[2] if errors else None
        _draw_sectors(figure.add_subplot(1, n_panels, 2), labels, bars, *sectors)
    if weights:
        _draw_weights(figure.add_subplot(1, n_panels, 3), *weights)
    if errors:
        band = own - errors[1], own + errors[1]
        page.fill_between(range(len(own)), *band, color=_STATE["color"], alpha=0.2, linewidth=0)
        _draw_errors(figure.add_subplot(1, n_panels, n_panels), *errors[:2])
    return figure


def _draw_weights(axes: Axes, own: Array, gaussian: Array) -> None:
    axes.plot(own, linestyle="none", label="state", **_STATE)
    axes.plot(gaussian, markersize=6, **_GAUSSIAN_POINTS)
    axes.set(xlabel="degree $n$", ylabel=r"$\log_2 w_n$", title="Majorana weights")
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="lower center")


def _draw_errors(axes: Axes, tolerance: float, errors: Array) -> None:
    """On a scale of their own, since they are usually thinner than the curve."""
    axes.plot(errors, label="estimated error", markevery=max(1, len(errors) // 40), **_STATE)
    axes.axhline(tolerance, color="#777777", linestyle=":", label="tolerance")
    axes.set(xlabel="block size $m$", ylabel="bits", title="Error of the Page curve", ylim=0)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    axes.locator_params(axis="x", integer=True)
    axes.set_ylim(top=1.35 * max(tolerance, *errors[np.isfinite(errors)]))  # room for the legend
    axes.legend(loc="upper center", ncols=2)


def plot_sampled(sectors: Array, errors: Array, haar: Array, haar_label: str) -> Figure:
    """Sampled sectors with their error bars."""
    figure = _Figure(figsize=(5, 3.4), layout="constrained")
    _draw_sectors(figure.subplots(), ("state", haar_label), errors, sectors, haar)
    return figure


def _draw_sectors(
    axes: Axes,
    labels: tuple[str, str],
    errors: Array | None,
    sectors: Array,
    haar: Array,
    gaussian: Array | None = None,
) -> None:
    offsets = np.arange(len(sectors)) - len(sectors) // 2
    shown, shown_haar = sectors > _SMALLEST_SECTOR, haar > _SMALLEST_SECTOR
    bars = None if errors is None else errors[shown]
    axes.errorbar(offsets[shown], sectors[shown], bars, linestyle="none", label=labels[0], **_STATE)
    axes.plot(
        offsets[shown_haar], haar[shown_haar], marker="x", markersize=4, label=labels[1], **_HAAR
    )
    gaussian = 1.0 * (offsets == 0) if gaussian is None else gaussian
    shown = gaussian > _SMALLEST_SECTOR
    axes.plot(offsets[shown], gaussian[shown], markersize=8, **_GAUSSIAN_POINTS)
    axes.set(yscale="log", xlabel="sector $p - N$", ylabel="probability $q_p$", title="Sectors")
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="lower center")


def plot_scan(rows: Sequence[dict[str, Any]]) -> Figure:
    """Each N against χ. With a single χ, against N."""
    across, fixed = "bond_dim", "n_qubits"
    if len({row[across] for row in rows}) == 1:
        across, fixed = fixed, across
    symbols = {"bond_dim": r"$\chi$", "n_qubits": "$N$"}
    figure = _Figure(figsize=(11, 3.4), layout="constrained")
    entropy, ipr, potential = figure.subplots(1, 3)
    groups = sorted({row[fixed] for row in rows})
    for position, (value, marker) in enumerate(zip(groups, itertools.cycle("osD^v<>"))):
        points = sorted((row for row in rows if row[fixed] == value), key=lambda row: row[across])
        x = [np.log2(float(min(row[across], 2**1000))) for row in points]
        shade = colormaps["viridis"](0.85 * position / max(1, len(groups) - 1))
        style = {"marker": marker, "color": shade, "label": f"{symbols[fixed]} = {value}"}
        entropy.plot(x, [row["half_chain_entropy"] / row["n_qubits"] for row in points], **style)
        for axes, name in ((ipr, "ipr_deviation"), (potential, "frame_potential_deviation")):
            values = [abs(row[name]) or np.nan for row in points]
            axes.plot(x, values, **style)
            axes.set(yscale="log" if np.isfinite(values).any() else axes.get_yscale())
    labels = ("half-chain entropy per qubit", "IPR deviation", "frame potential deviation")
    for axes, label in zip((entropy, ipr, potential), labels, strict=True):
        axes.set(xlabel=rf"$\log_2$ {symbols[across]}", ylabel=label)
    entropy.legend()
    return figure


def plot_orders(title: str, orders: Sequence[Mapping[str, Any]]) -> Figure:
    """Flops, memory and time of each order."""
    figure = _Figure(figsize=(11, 1.4 + 0.35 * len(orders)), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, 3, sharey=True)
    columns = {"flops": "flops", "peak_memory": "peak memory (bytes)", "time": "run time (s)"}
    for axes, (name, label) in zip(panels, columns.items(), strict=True):
        for position, order in enumerate(orders):
            if value := order[name]:
                ran = order["time"] is not None
                axes.plot(
                    min(value, 1e100),
                    position,
                    fillstyle="full" if ran else "none",
                    **_STATE | {"markersize": 7},
                )
            else:
                where = axes.get_yaxis_transform()
                axes.text(0.03, position, "not run", transform=where, va="center", color="#555555")
        axes.set(xscale="log" if axes.lines else "linear", xlabel=label)
        if axes.lines:  # whole decades, so that there are at least two labels
            low, high = np.log10(axes.get_xlim())
            axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(axis="y", linestyle=":")
    panels[0].set_yticks(range(len(orders)), [order["name"] for order in orders])
    panels[0].set_ylim(len(orders) - 0.5, -0.5)
    return figure


def plot_densities(
    own: tuple[Array, Sequence[float]], gaussian: tuple[Array, Sequence[float]]
) -> Figure:
    """The Page curve of an infinite chain: fractions, and the entropies per qubit."""
    figure = _Figure(figsize=(5, 3.4), layout="constrained")
    page = figure.add_subplot()
    page.plot(*own, label="state", **_STATE)
    page.plot([0, 0.5, 1], [0, 0.5, 0], label="Haar", **_HAAR)
    page.plot(*gaussian, **_GAUSSIAN)
    page.set(xlabel="fraction of the chain", ylabel="annealed Rényi-2 entropy per qubit (bits)")
    page.set_title("Page curve after the twirl")
    page.legend(loc="lower center")
    return figure
