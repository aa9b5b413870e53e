"""Warns where episodes that would be compared ran for different times."""

from collections import defaultdict
from collections.abc import Sequence

from lbsim.model.episode import round_up, time_of_jobs
from lbsim.run.expand import Point
from lbsim.run.point import PointResult

_SAME_LENGTH = 1.05


def length_warnings(points: Sequence[Point], results: Sequence[PointResult]) -> list[str]:
    """Look at points with the same arrivals and incidents. A longer run dilutes its incident."""
    lengths = defaultdict(list)
    for point, result in zip(points, results, strict=True):
        model, settings = point.model, point.model.settings
        is_automatic = not (settings.until or settings.jobs or model.workload.replays)
        if not (settings.is_episode and is_automatic and result.summary.get("jobs")):
            continue
        if "timeline" in result.tables:
            until = float(result.tables["timeline"]["width"].sum())
        else:
            until = time_of_jobs(model, result.summary["jobs"] / model.replications)
        traffic = settings.load, settings.arrival_rate, settings.users
        lengths[*traffic, *settings.incident_spans].append(until)
    uneven = [max(some) for some in lengths.values() if max(some) > _SAME_LENGTH * min(some)]
    if not uneven:
        return []
    return [
        "Some points were simulated for longer than others, which dilutes the incident in their "
        f"averages and percentiles. To compare them fairly, set until = {round_up(max(uneven)):g}."
    ]
