"""A picture of a trace: its rate over time, its sizes, its gaps and its estimates."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.traces import Trace
from lbsim.traces.profile import interval_counts

_AUTHOR = "lbsim trace"
_INK, _GUIDE = "#0173b2", "#555555"
_MOST_DOTS = 5000
_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def draw_trace(trace: Trace, title: str) -> Figure:
    """Draw the panels that the trace has data for."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    lower = ["sizes", "gaps"] + (["estimates"] if trace.estimate is not None else [])
    mosaic = [["rate"] * len(lower), lower] if trace.span else [[n for n in lower if n != "gaps"]]
    panels = figure.subplot_mosaic(mosaic)  # type: ignore[arg-type]
    _draw_tail(panels["sizes"], trace.size, "size", "exponential")
    if trace.span:
        _draw_rate(panels["rate"], trace)
        _draw_tail(panels["gaps"], np.diff(trace.arrival), "gap between arrivals", "Poisson")
    if trace.estimate is not None:
        _draw_estimates(panels["estimates"], trace.size, trace.estimate)
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return figure


def is_replaceable(path: Path) -> bool:
    """Tell whether a path is free, or holds a picture that `save_picture` wrote."""
    if not path.exists():
        return not path.is_symlink()
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(200)
    return head.startswith(b"\x89PNG") and f"tEXtSoftware\0{_AUTHOR}".encode() in head


def save_picture(figure: Figure, path: Path) -> None:
    """Write a PNG, but never over a file from elsewhere."""
    if path.suffix.lower() != ".png":
        raise ConfigError("a picture's name must end in .png")
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, metadata={"Software": _AUTHOR})
    if not is_replaceable(path):
        raise ConfigError("it exists and is not a picture of a trace; choose another name")
    path.write_bytes(content.getvalue())


def _unit_for(seconds: float) -> tuple[str, int]:
    return next((unit for unit in _TIME_UNITS if seconds >= 3 * unit[1]), ("seconds", 1))


def _draw_rate(axes: Axes, trace: Trace) -> None:
    interval, counts = interval_counts(trace)
    name, unit = _unit_for(trace.span)
    short_name, short_unit = _unit_for(interval)
    edges = np.linspace(0, trace.span / unit, len(counts) + 1)
    label = f"in intervals of {interval / short_unit:.3g} {short_name}"
    axes.stairs(counts / interval, edges, fill=True, color=_INK, alpha=0.8, label=label)
    axes.axhline(len(trace) / trace.span, color=_GUIDE, linestyle="--", label="mean")
    axes.set(xlabel=f"{name} since the first arrival", ylabel="arrivals a second")
    axes.set_xlim(0, edges[-1])


def _draw_tail(axes: Axes, values: NDArray[np.float64], name: str, model: str) -> None:
    ordered = np.sort(values)
    least = ordered[np.searchsorted(ordered, 0, "right")]
    grid = np.geomspace(least / 1.5, ordered[-1] * 1.5, 600)
    share = 1 - np.searchsorted(ordered, grid, "right") / len(ordered)
    axes.plot(grid, share, color=_INK, drawstyle="steps-post", label="trace")
    axes.plot(grid, np.exp(-grid / values.mean()), color=_GUIDE, linestyle="--", label=model)
    axes.set_ylim(0.5 / len(ordered), 1.3)
    axes.set(xscale="log", yscale="log", xlabel=name, ylabel="share that is larger")


def _draw_estimates(axes: Axes, size: NDArray[np.float64], estimate: NDArray[np.float64]) -> None:
    step = -(-len(size) // _MOST_DOTS)
    label = "jobs" if step == 1 else f"1 job in {step:,}"
    axes.plot(size[::step], estimate[::step], ".", markersize=3, alpha=0.3, color=_INK, label=label)
    ends = [size.min(), size.max()]
    axes.plot(ends, ends, color=_GUIDE, linestyle="--", label="exact")
    axes.set(xscale="log", yscale="log", xlabel="size", ylabel="estimate")
