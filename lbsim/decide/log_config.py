"""The config that compares the usual balancers on a log."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lbsim.config.sweep import SweepConfig, read_config
from lbsim.traces import Prepared, TraceSpec, prepare_trace
from lbsim.traces.recovery.recover import with_fitted_speeds

_BALANCERS = ("random", "least-conn", "nginx-random-two", "haproxy-random", "envoy-least-request")
_USUAL_SERVERS, _USUAL_LOAD = 10, 0.8
_REPLICATIONS = 8


def config_for_log(keys: Mapping[str, Any], overrides: Iterable[str] = ()) -> SweepConfig:
    """Fill in, from the log, what the `trace` keys and the `KEY=VALUE` overrides leave out."""
    config = read_config({}, overrides)
    fixed = config.fixed
    dotted = [key for key in fixed if key.startswith("trace.")]
    keys = {**keys, **{key.removeprefix("trace."): fixed.pop(key) for key in dotted}}
    keys, prepared = _with_served(keys)
    defaults = {**_hardware(prepared, fixed.get("cores")), "replications": _REPLICATIONS}
    if "servers" in fixed or "servers" in config.axes:
        defaults.pop("load", None)
    if "dispatch" not in fixed and "dispatch" not in config.axes:
        rotation = "weighted-round-robin" if "speeds" in defaults | fixed else "round-robin"
        # The parameters of peak EWMA are in seconds.
        timed = ["peak-ewma"] * prepared.trace.in_seconds
        config.axes["dispatch"] = [rotation, *_BALANCERS, *timed]
    defaults = {key: value for key, value in defaults.items() if key not in config.axes}
    config.fixed = {**defaults, **fixed, "trace": keys}
    config.title = f"Balancers for {Path(keys['path']).name}"
    return config


def _with_served(keys: dict[str, Any]) -> tuple[dict[str, Any], Prepared]:
    """Take the likeliest model of the servers, unless one is given."""
    prepared = prepare_trace(TraceSpec.parse(keys, Path()))
    if "served" in keys or prepared.suggested is None:
        return keys, prepared
    served = prepared.suggested
    for model in (served, with_fitted_speeds(served)):
        keys = {**keys, "served": str(model)}
        prepared = prepare_trace(TraceSpec.parse(keys, Path()))
        if prepared.are_alike:
            break
    return keys, prepared


def _hardware(prepared: Prepared, given_cores: object) -> dict[str, Any]:
    """Return the logged servers; failing those, enough that balancing matters."""
    trace, served, servers = prepared.trace, prepared.served, len(prepared.speeds)
    needed = float(trace.size.sum()) / (trace.span or math.inf) / _USUAL_LOAD
    cores = served.cores if served else math.ceil(needed / servers) if servers > 1 else 1
    cores = given_cores if isinstance(given_cores, int) else cores
    hardware = {"cores": max(cores, 1), "discipline": served.name if served else "fcfs"}
    if servers > 1:
        speeds = {"speeds": list(prepared.speeds)} if set(prepared.speeds) != {1} else {}
        return {"servers": servers, **speeds, **hardware}
    if trace.in_seconds and needed > max(cores, 1):
        return {"servers": math.ceil(needed / max(cores, 1)), **hardware}
    return {"servers": _USUAL_SERVERS, **hardware, **({"load": _USUAL_LOAD} if trace.span else {})}
