"""Load traces, reading each file once. The readers, and pandas, are imported at first use."""

import json
import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.spec import normal_keys
from lbsim.traces.cache import COLUMNS, LOCK, TABLES, TRACES, version_of, version_of_file
from lbsim.traces.formats.catalog import is_format_file
from lbsim.traces.spec import TraceSpec
from lbsim.traces.trace import Trace, content_digest

if TYPE_CHECKING:
    from lbsim.traces.jobs.build import Jobs, Reading

_READING_KEYS = ("format", "columns", "pattern", "separator", "quotes", "encoding")
_REPLAY_KEYS = ("path", "scale", "resample", "served", "spread")
_SIZE_KEYS = ("path", "size", "where", "size_unit", "decimal", "day_first", "time_format")


def load_trace(spec: TraceSpec) -> Trace:
    """Return the jobs of a trace, not yet scaled to a load."""
    return read_trace(spec).trace


def read_trace(spec: TraceSpec) -> "Reading":
    """Return the jobs of a trace, and how they were read."""
    keys = {k: v for k, v in spec.table().items() if k not in _REPLAY_KEYS}
    with _version(spec) as version:
        return TRACES.get((version, json.dumps(keys)), lambda: _jobs(spec, version).reading())


def empirical_sizes(
    parameters: Mapping[str, Any], base: Path
) -> tuple[NDArray[np.float64], str, tuple[str, ...]]:
    """Return a file's usable sizes, scaled to `mean` if given; their digest; and warnings."""
    keys = normal_keys(parameters)
    for key in keys:
        if key not in (valid := ("mean", *_SIZE_KEYS, *_READING_KEYS)):
            raise unknown("parameter", key, valid)
    mean = keys.pop("mean", None)
    is_number = isinstance(mean, int | float | np.number) and not isinstance(mean, bool)
    if mean is not None and not (is_number and 1e-100 < mean < 1e100):
        raise ConfigError(f"mean = {brief(mean)}: it must be a positive number")
    spec = TraceSpec.parse(keys, base)
    with _version(spec) as version:
        sizes, warnings = _jobs(spec, version).sizes()
    if mean is not None:
        sizes /= sizes.max()
        sizes *= mean / sizes.mean()
    return sizes, content_digest(sizes), warnings


def forget_traces() -> None:
    """Free all that is held of the files read so far."""
    with LOCK:
        for cache in (TRACES, COLUMNS, TABLES):
            cache.clear()


@contextmanager
def _version(spec: TraceSpec) -> Iterator[Hashable]:
    # Formulas may divide by zero or overflow; such rows are counted as having no value.
    with LOCK, within(spec), np.errstate(all="ignore"):
        keys = [getattr(spec, key) for key in _READING_KEYS]
        if is_format_file(spec.format):
            with within(f"format {spec.format}"):
                keys.append(version_of_file(spec.path.base / os.path.expanduser(spec.format)))
        yield version_of(spec.path), spec.names_positions(), *keys


def _jobs(spec: TraceSpec, version: Hashable) -> "Jobs":
    from lbsim.traces.jobs.build import Jobs
    from lbsim.traces.read.detect_format import read_table

    return Jobs(TABLES.get(version, lambda: read_table(spec)), version, spec)
