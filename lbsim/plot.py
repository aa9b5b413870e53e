"""Figures of results. See docs/how-to/plots.md.

Each function takes `Results` and returns a Matplotlib figure, to keep with `savefig`. Colours and
panels come from the swept settings, unless `hue`, `col`, `row` or `where` say otherwise.
"""

from lbsim.report.plots.call_graph import graph
from lbsim.report.plots.curves import latency, servers, slowdown, tails
from lbsim.report.plots.gantt import gantt
from lbsim.report.plots.heatmap import heatmap
from lbsim.report.plots.metrics import classes, metric, ratio, tiers
from lbsim.report.plots.overview import overview
from lbsim.report.plots.time_spent import time_spent
from lbsim.report.plots.timeline import timeline

__all__ = [
    "classes",
    "gantt",
    "graph",
    "heatmap",
    "latency",
    "metric",
    "overview",
    "ratio",
    "servers",
    "slowdown",
    "tails",
    "tiers",
    "time_spent",
    "timeline",
]
