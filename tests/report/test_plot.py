import io
import math
from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from matplotlib.text import Text

import lbsim
from lbsim import plot
from lbsim.report.plots.palette import named_styles
from lbsim.report.wording import drawable, value_text

TWO = "power-of-d(d=2)"


def lines(panel, kind):
    return [line for line in panel.lines if line.get_gid() == kind]


def legend(figure):
    (box,) = figure.legends
    return {
        text.get_text().replace("\n", " "): handle
        for text, handle in zip(box.get_texts(), box.legend_handles, strict=True)
    }


def colours(figure):
    return {name: to_hex(handle.get_color()) for name, handle in legend(figure).items()}


def test_tails_are_the_tables_points_over_the_formula(sweep):
    figure = plot.tails(sweep)
    panel = figure.axes[1]
    assert panel.get_title() == "load = 0.7"
    assert panel.get_yscale() == "log"
    (exact,), (limit,) = lines(panel, "exact"), lines(panel, "limit")
    assert exact.get_ydata() == pytest.approx(0.7 ** exact.get_xdata())
    assert limit.get_ydata() == pytest.approx(0.7 ** (2.0 ** limit.get_xdata() - 1))
    rows = sweep.tails[(sweep.tails["load"] == 0.7) & (sweep.tails["dispatch"] == TWO)]
    points = lines(panel, "simulated")[1]
    assert points.get_ydata().tolist() == rows["fraction"].tolist()[:-1]  # A log axis has no zero.
    assert to_hex(points.get_color()) == to_hex(limit.get_color()) == colours(figure)[TWO]


def test_a_reference_line_is_not_called_theory(heavy):
    figure = plot.tails(heavy, where={"sizes": "pareto(alpha=1.5)"})
    assert len(lines(figure.axes[0], "reference")) == 2
    assert any(name.startswith("reference only") for name in legend(figure))
    assert not any(name.startswith("theory") for name in legend(figure))


@pytest.mark.parametrize("draw", [plot.tails, plot.latency, plot.slowdown])
def test_an_unstable_curve_is_named_and_not_drawn(sweep, draw):
    panel = draw(sweep).axes[2]
    assert not panel.lines
    assert "unstable, not drawn: random," in panel.get_title()


def test_metric_draws_values_and_intervals_and_only_marks_the_unstable(sweep):
    (panel,) = plot.metric(sweep).axes
    rows = sweep.summary[(sweep.summary["dispatch"] == "random") & (sweep.summary["load"] < 1)]
    assert lines(panel, "simulated")[0].get_ydata().tolist() == rows["mean_response"].tolist()
    bars = np.array(panel.collections[0].get_segments())[:, :, 1]
    assert np.ptp(bars, axis=1) == pytest.approx(2 * rows["mean_response_ci"].to_numpy())
    assert lines(panel, "exact")[0].get_ydata()[:2] == pytest.approx([2, 1 / 0.3])
    assert [line.get_xdata().tolist() for line in lines(panel, "unstable")] == [[1.2], [1.2]]
    assert panel.get_ylim()[1] < 5 < 50 < sweep.summary["mean_response"].max()
    assert panel.get_xlim()[1] > 1.2


def test_a_rate_is_drawn_even_where_the_queues_are_unstable(sweep):
    (panel,) = plot.metric(sweep, "utilization", where={"dispatch": TWO}).axes
    assert lines(panel, "imprecise")[0].get_xydata().tolist() == [[1.2, pytest.approx(1, 1e-3)]]


def test_an_infinite_mean_is_marked_but_its_percentiles_are_drawn(heavy):
    where = {"sizes": "pareto(alpha=1.5)"}
    (means,) = plot.metric(heavy, where=where).axes
    (medians,) = plot.metric(heavy, "p50_response", where=where).axes
    assert (len(lines(means, "infinite-mean")), len(lines(means, "simulated"))) == (1, 0)
    assert (len(lines(medians, "infinite-mean")), len(lines(medians, "simulated"))) == (0, 1)


def test_the_infinite_slowdown_of_tiny_jobs_is_not_drawn(sweep):
    where = {"load": 0.5, "dispatch": TWO}
    (by_size,) = plot.slowdown(sweep, where=where).axes
    assert lines(by_size, "simulated")[0].get_xdata().min() > -math.log(0.9)
    assert lines(by_size, "infinite-mean")
    assert not lines(plot.metric(sweep, "mean_slowdown", where=where).axes[0], "simulated")


def test_imprecise_points_are_hollow_and_so_are_ratios_to_them(sweep):
    summary = sweep.summary.copy()
    summary.loc[0, "status"] = "imprecise"
    doubtful = replace(sweep, summary=summary)
    (point,) = lines(plot.metric(doubtful).axes[0], "imprecise")
    assert (point.get_xdata().tolist(), point.get_markerfacecolor()) == ([0.5], "white")
    assert len(lines(plot.ratio(doubtful, "random").axes[0], "imprecise")) == 2


def test_ratio_and_heat_map_divide_by_the_baseline(sweep):
    means = sweep.summary.pivot(index="load", columns="dispatch", values="mean_response")
    expected = (means["random"] / means[TWO]).to_numpy()[:2]
    (panel,) = plot.ratio(sweep, TWO).axes
    assert lines(panel, "simulated")[0].get_ydata() == pytest.approx(expected)
    assert TWO in panel.get_ylabel()
    cells = plot.heatmap(sweep, x="load", y="dispatch", baseline=TWO).axes[0].texts
    assert [cell.get_text() for cell in cells] == [*(f"{r:.3g}" for r in expected), "unstable"]


def test_each_heat_map_cell_is_at_its_settings(sweep):
    panel = plot.heatmap(sweep).axes[0]
    loads = {label.get_position()[0]: label.get_text() for label in panel.get_xticklabels()}
    policies = {label.get_position()[1]: label.get_text() for label in panel.get_yticklabels()}
    shown = {
        (float(loads[cell.get_position()[0]]), policies[cell.get_position()[1]]): cell.get_text()
        for cell in panel.texts
    }
    assert shown == {
        (row.load, row.dispatch): "unstable" if row.load > 1 else f"{row.mean_response:.3g}"
        for row in sweep.summary.itertuples()
    }


def test_gantt_shows_a_schedule_worked_by_hand(interpreted):
    trace = pd.DataFrame({"arrival": [0, 1, 1.5, 6], "size": [3, 2, 1, 1]})
    (panel,) = plot.gantt(lbsim.simulate(trace=trace, capacity=2, record_jobs=True)).axes
    (bars,) = (shapes for shapes in panel.collections if shapes.get_gid() == "slices")
    assert [tuple(bar.vertices[:2, 0]) for bar in bars.get_paths()] == [(0, 3), (3, 5), (6, 7)]
    assert lines(panel, "dropped")[0].get_xdata().tolist() == [1.5]


def test_timeline_and_servers_draw_their_tables(sweep):
    where = {"load": 0.5, "dispatch": "random"}
    (curve,) = lines(plot.timeline(sweep, "throughput", where=where).axes[0], "simulated")
    assert curve.get_ydata().tolist() == sweep.timeline.query("point == 0")["throughput"].tolist()
    (points,) = lines(plot.servers(sweep, "share", where=where).axes[0], "simulated")
    assert points.get_xdata().tolist() == list(range(20))
    assert points.get_ydata().sum() == pytest.approx(1)


def test_a_policy_keeps_its_colour_in_every_figure_and_part(sweep):
    whole = colours(plot.metric(sweep))
    assert whole[TWO] != whole["random"]
    assert colours(plot.latency(sweep, hue="dispatch", where={"dispatch": TWO}))[TWO] == whole[TWO]


@given(st.lists(st.sampled_from(["random", "fcfs", "jsq", "ps", "mine"]), max_size=30))
def test_no_two_series_look_alike(names):
    styles = named_styles(names)
    assert len(set(styles)) == len(names)
    assert len({style.colour for style in styles}) == min(len(names), 9)


@given(st.text(r"$\{}_^%a ", max_size=12))
def test_any_text_is_drawn_as_it_is(text):
    label = Text(text=drawable(value_text(text)))
    shown, is_math = label._preprocess_math(label.get_text())
    assert not is_math
    assert shown.split() == text.split()


def test_names_stay_text_in_a_figure(named, names):
    figure = plot.latency(named, title=names[1], where={"case": names[:4]})
    content = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(content, format="svg")
    assert "<script" not in content.getvalue()
    for name in names[1:4]:
        assert f">{name}<" in content.getvalue()


def test_ten_policies_by_three_axes_keep_the_legend_off_the_data():
    axes = {"dispatch.d": range(1, 11), "load": [0.5, 0.6], "servers": [4, 8], "seed": [0, 1]}
    results = lbsim.sweep({"dispatch": "power-of-d", "jobs": 200, "warmup": 50, "sweep": axes})
    figure = plot.metric(results)
    figure.draw_without_rendering()
    assert len({panel.get_title() for panel in figure.axes}) == 4
    assert len({colours(figure)[f"d = {d}"] for d in range(1, 11)}) == 9
    drawn = [lines(panel, kind) for panel in figure.axes for kind in ("simulated", "imprecise")]
    assert sum(len(line.get_xdata()) for part in drawn for line in part) == 80
    box = figure.legends[0].get_window_extent()
    assert figure.bbox.contains(box.x0, box.y0)
    assert figure.bbox.contains(box.x1, box.y1)
    assert not any(box.overlaps(panel.bbox) for panel in figure.axes)


def test_drawing_leaves_matplotlib_as_it_was(sweep):
    before, open_figures = dict(mpl.rcParams.copy()), plt.get_fignums()
    assert plot.heatmap(sweep)._repr_png_().startswith(b"\x89PNG")
    assert (dict(mpl.rcParams.copy()), plt.get_fignums()) == (before, open_figures)


@pytest.mark.parametrize(
    ("draw", "keywords", "message"),
    [
        (plot.metric, {"metric": "mean_responce"}, "did you mean 'mean_response'"),
        (plot.metric, {"x": "lod"}, "x: .*did you mean 'load'"),
        (plot.tails, {"hue": "colour"}, "hue: .*choose from dispatch, load"),
        (plot.tails, {"wher": {}}, "did you mean 'where'"),
        (plot.tails, {"where": {"load": 0.6}}, "choose from 0.5, 0.7, 1.2"),
        (plot.tails, {"where": {"load": []}}, "nothing to draw"),
        (plot.tails, {"longest": 0}, "above 0"),
        (plot.timeline, {"metric": "p50_response"}, "unknown metric"),
        (plot.heatmap, {"where": {"load": 0.5}}, "two swept settings"),
        (plot.ratio, {"baseline": "jsq"}, "at no point"),
        (plot.gantt, {}, "record_jobs = true"),
        (plot.classes, {}, "set classes"),
    ],
)
def test_bad_requests_say_what_to_do(sweep, draw, keywords, message):
    with pytest.raises(lbsim.ConfigError, match=message):
        draw(sweep, **keywords)
