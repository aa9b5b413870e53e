"""No two policies get shades of one colour, whoever looks at them."""

import colorsys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

from lbsim import plot
from lbsim.report.plots.palette import COLOURS, MOST_STYLES, named_styles

# Machado, Oliveira and Fernandes (2009), at full severity, in linear RGB.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, vision):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ np.clip(vision @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_any_number_of_policies_have_one_colour_for_each_hue():
    styles = named_styles(["jsq", "random", *["mine"] * (MOST_STYLES - 2)])
    assert len(set(styles)) == MOST_STYLES
    shades = [colorsys.rgb_to_hsv(*to_rgb(colour)) for colour in {s.colour for s in styles}]
    hues = sorted(360 * hue for hue, saturation, _ in shades if saturation > 0.2)
    assert len(shades) - len(hues) == 1  # Black, and no grey.
    assert np.diff([*hues, hues[0] + 360]).min() > 25


@pytest.mark.parametrize("vision", VISIONS.values(), ids=VISIONS)
def test_the_colours_stay_apart_for_colour_blind_readers(vision):
    def least(colours):
        seen = [cielab(colour, np.array(vision)) for colour in (*colours, "white")]
        return min(np.linalg.norm(a - b) for a, b in combinations(seen, 2))

    assert least(COLOURS[:8]) > 20
    assert least(COLOURS) > 12


@pytest.mark.parametrize(("axis", "values"), [("retries", [0, 1, 2]), ("sizes", ["a", "b", "c"])])
def test_a_value_keeps_one_of_those_colours_in_any_part_of_a_sweep(sweep, axis, values):
    summary = sweep.summary.assign(**{axis: np.repeat(values, 2), "load": [0.5, 0.7] * 3})
    results = replace(sweep, summary=summary.drop(columns="dispatch"), axes=(axis, "load"))

    def colours(kept):
        (legend,) = plot.metric(results, x="load", where={axis: kept}, hue=axis).legends
        return [to_hex(handle.get_color()) for handle in legend.legend_handles[: len(kept)]]

    assert colours(values) == list(COLOURS[:3])
    assert colours(values[1:]) == list(COLOURS[1:3])
