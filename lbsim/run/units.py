"""Finds whether a sweep's times are seconds, and warns where its units look mixed up."""

from collections.abc import Sequence
from itertools import chain

from lbsim.config.dotted_keys import split_key
from lbsim.config.names import DISTRIBUTION_SETTINGS
from lbsim.config.percentiles import chance_of, key_of
from lbsim.config.settings import Settings, is_unset
from lbsim.config.spec import distribution_spec
from lbsim.config.sweep import SweepConfig
from lbsim.config.tiers import read_tiers
from lbsim.config.units import Dimension, quantity
from lbsim.config.written_units import SUSPECT_LOAD, has_units, question_of_units, written_units
from lbsim.results.units import Units
from lbsim.run.expand import Point
from lbsim.run.objectives import own_metrics_in

_DELAYS = ("patience", "backoff", "hedge", "network")
"""The settings that take a bare time or a spec."""


def find_units(config: SweepConfig, points: Sequence[Point], also: bool = False) -> Units:
    """Return the units of a sweep. `also` says that a target or the like carried a unit."""
    is_written = has_units([config.fixed, config.axes])
    traces = (point.model.workload.trace for point in points)
    if not (is_written or also or all(trace and trace.jobs.in_seconds for trace in traces)):
        return Units()
    dimensions = _parameters(config) if is_written else {}
    for axis, values in config.axes.items():
        name = axis.removeprefix(f"tiers.{split_key(axis).tier}.")
        if name in _DELAYS:
            kinds: tuple[Dimension, ...] = (Dimension.TIME,)
        elif name in Settings.model_fields:
            kinds = Settings.dimensions(name) or ()
        else:
            kinds = tuple(found.dimension for found in map(quantity, values) if found)
        if kinds and not axis.startswith("trace."):
            dimensions[axis] = dimensions[name] = kinds[0]
    own = own_metrics_in(point.model for point in points)
    return Units(True, dimensions, {name: metric.unit == "time" for name, metric in own.items()})


def _parameters(config: SweepConfig) -> dict[str, Dimension]:
    """Return the specs' parameters that were written with units, as results spell them."""
    found = {}
    for combination in config.combinations():
        table = config.table_at(combination)
        tiers = () if is_unset("tiers", table.get("tiers")) else read_tiers(table.pop("tiers"))
        for setting, value in chain(table.items(), *(tier.settings.items() for tier in tiers)):
            is_law = setting in DISTRIBUTION_SETTINGS
            spec = distribution_spec(value) if is_law and quantity(value) else value
            for key, dimension in written_units(spec, setting):
                name, _, parameter = key.removesuffix(")").partition("(")
                if parameter:
                    found[key] = dimension
                if is_law and (chance := chance_of(parameter)) is not None:
                    found[f"{name}({key_of(chance)})"] = dimension
    return found


def trace_warnings(units: Units, points: Sequence[Point]) -> list[str]:
    """Warn of each trace whose bare numbers are taken as seconds, as other times have units."""
    traces = (point.model.workload.trace for point in points if units.in_seconds)
    names = dict.fromkeys(str(t.spec) for t in traces if t and not t.jobs.in_seconds)
    return [
        f"{name}: its sizes have no unit, and are taken as seconds because other times have one. "
        "Set size_unit in trace."
        for name in names
    ]


def load_warnings(config: SweepConfig, points: Sequence[Point]) -> list[str]:
    """Raise the question of units if every point is overloaded, and one of them absurdly."""
    models = [point.model for point in points if point.model.settings.arrival_rate]
    loads = [model.load or 0.0 for model in models]
    if not loads or min(loads) < 1 or max(loads) < SUSPECT_LOAD:
        return []
    worst = loads.index(max(loads))
    model, rate = models[worst], models[worst].settings.arrival_rate or 0.0
    mean = model.workload.sizes.mean
    written = [model.settings.sizes, *(c.sizes for c in model.settings.classes)]
    sizes_have_units = has_units(written + [t.table.settings.get("sizes") for t in model.tiers])
    rates = config.axes.get("arrival_rate", config.fixed.get("arrival_rate"))
    if sizes_have_units and has_units(rates):
        return []
    return [
        f"arrival_rate = {rate:g} and a mean size of {mean:g} give a load of {loads[worst]:.3g}. "
        + question_of_units(rate, mean, loads[worst], sizes_have_units)
    ]
