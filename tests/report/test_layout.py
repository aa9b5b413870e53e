"""The overview, and the layout of the figures of a report."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from lbsim import ConfigError, plot
from lbsim.report.page.arrangement import arrange
from lbsim.report.page.figures import page_figures
from lbsim.results.tables import TABLES


@pytest.fixture(scope="module")
def worded(sweep):
    """The sweep, with its loads as the names of three regions."""
    names = {0.5: "north", 0.7: "south", 1.2: "west"}
    tables = {name: getattr(sweep, name) for name in TABLES}
    tables = {n: t.assign(region=t["load"].map(names)) for n, t in tables.items() if "load" in t}
    return replace(sweep, axes=("region", "dispatch"), **tables)


def test_a_sweep_with_no_numeric_axis_shows_one_figure(worded, sweep):
    figures = list(page_figures(worded))
    assert [figure.name for figure in figures if not figure.is_folded] == ["overview"]
    assert [figure.name for figure in figures[1:]] == ["timeline", "tails", "latency"]
    assert not any(figure.is_folded for figure in page_figures(sweep))


def test_the_overview_puts_each_value_on_the_line_of_its_point(worded):
    figure = plot.overview(worded)
    ticks = figure.axes[0].get_yticklabels()
    points, region = {}, ""
    for height, name in ((tick.get_position()[1], tick.get_text()) for tick in ticks):
        region = name.removeprefix("region = ") if name.startswith("region") else region
        points[height] = region, name
    summary = worded.summary.set_index(["region", "dispatch"])
    for panel, metric in zip(figure.axes, ("mean_response", "p99_response"), strict=True):
        drawn = [
            (line.get_gid(), points[y], x) for line in panel.lines for x, y in line.get_xydata()
        ]
        values = {point: x for kind, point, x in drawn if kind in ("simulated", "imprecise")}
        assert values == summary[metric].drop("west").to_dict()
        assert [point[0] for kind, point, _ in drawn if kind == "unstable"] == ["west"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": []}, "names nothing"),
        ({"metrics": "speed"}, "speed"),
        ({"col": "region"}, "each metric has a panel"),
        ({"hue": "colour"}, "choose from dispatch, region"),
    ],
)
def test_the_overview_refuses_what_it_cannot_draw(worded, options, message):
    with pytest.raises(ConfigError, match=message):
        plot.overview(worded, **options)


def ink(figure):
    canvas = FigureCanvasAgg(figure)
    tiles = arrange(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].min(axis=2) < 128, tiles


def with_side_labels(results):
    figure = plot.tails(results, where={"region": ["north", "south"]})
    for panel in figure.axes:
        panel.text(1.02, 0.5, "server 12", transform=panel.transAxes)
    return figure


@pytest.mark.parametrize(
    "draw", [plot.overview, with_side_labels, pytest.param(plot.heatmap, marks=pytest.mark.slow)]
)
def test_the_tiles_hold_all_of_a_figure_and_nothing_collides(worded, draw):
    figure = draw(worded)
    is_inked, tiles = ink(figure)
    assert not is_inked[[0, -1]].any()
    assert not is_inked[:, [0, -1]].any()
    boxes = [artist.get_tightbbox() for artist in (*figure.axes, *figure.legends)]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert len(tiles) == len(boxes)
    for left, top, width, height, _, _ in (part for tile in tiles for part in tile):
        is_inked[top : top + height, left : left + width] = False
    assert not is_inked.any()


def test_each_tile_has_the_labels_that_its_panel_shares(worded):
    figure = plot.tails(worded)
    _, (_, *panels) = ink(figure)
    sizes = [np.max([(x + w, y + h) for _, _, w, h, x, y in tile], axis=0) for tile in panels]
    assert np.ptp(sizes, axis=0)[0] < 10
    assert sizes[0][0] > figure.axes[0].bbox.width + 0.5 * figure.dpi


def test_the_interval_of_a_metric_of_ones_own_may_reach_below_zero(worded):
    gains = {"gain": -1.0, "gain_ci": 0.5, "gain_max": 2.0, "gain_jobs": worded.summary["jobs"]}
    results = replace(worded, summary=worded.summary.assign(**gains))
    for draw in (plot.overview, plot.metric):
        (panel,) = draw(results, "gain", where={"region": "north"}).axes
        assert panel.collections[0].get_segments()[0][:, 0].tolist() == [-1.5, -0.5]
        assert panel.get_xlim()[0] < -1.5
