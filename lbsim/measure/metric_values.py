"""Calls a user's metric on many jobs: on arrays if its code allows that, or else job by job."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief
from lbsim.jit import Floats
from lbsim.model.job_metrics import JobMetric
from lbsim.model.registry import describe_failure

LARGEST = 1e38
_SPOT_CHECKS = 4


class FinishedJob(NamedTuple):
    """What a metric is given. For a job that failed, the times from `finish` on are infinite."""

    number: int
    """Its place in the order of arrival, from 0."""
    class_name: str
    key: int
    """Its request key, from 0; or -1 if the workload has none."""
    server: int
    tries: int
    failed: bool
    size: float
    estimate: float
    arrival: float
    start: float
    finish: float
    response: float
    wait: float
    slowdown: float


class MetricError(ConfigError):
    """A metric's function raised an error, or gave what cannot be averaged."""


class _Column(np.ndarray[Any, Any]):
    """An array in which True + True is 2, as it is for one job. NumPy would make it True."""

    def __add__(self, other: Any) -> Any:
        return np.add(self.astype(np.int64) if self.dtype == bool else self, other)

    __radd__ = __iadd__ = __add__


def rows_of(jobs: FinishedJob, rows: Any) -> FinishedJob:
    """Return some of the jobs whose fields are arrays."""
    return FinishedJob._make(np.asarray(column)[rows] for column in jobs)


class MetricValues:
    """One metric in one replication."""

    def __init__(self, metric: JobMetric) -> None:
        self._metric, self._call = metric, metric.bound()
        self._takes_arrays = True
        self.are_whole = True
        """Whether all its values so far were truth values or integers."""

    def of(self, jobs: FinishedJob) -> Floats:
        """Return each job's value, or NaN to leave it out. The fields of `jobs` are arrays."""
        with np.errstate(all="ignore"):
            values = self._of_arrays(jobs) if self._takes_arrays else None
            if values is None:
                self._takes_arrays, values = False, self._of_each(jobs)
            else:
                self.are_whole &= values.dtype.kind != "f"
        values = values.astype(np.float64, copy=False)
        for row in np.flatnonzero(abs(values) > LARGEST)[:1]:
            problem = f"it gave {values[row]:g}, which cannot be averaged"
            mend = "cap the value, or return math.nan to leave the job out"
            raise self._error(_each(rows_of(jobs, [row]))[0], f"{problem}; {mend}")
        return values

    def _of_arrays(self, jobs: FinishedJob) -> NDArray[Any] | None:
        """Return the values, if each is what its job gives with no other job beside it."""
        count = len(np.asarray(jobs.number))
        # `if` would accept an array of one job, so a job on its own comes twice.
        values = _on_arrays(self._call, jobs if count > 1 else rows_of(jobs, [0, 0]))
        if values is None:
            return None
        spread = range(0, count, -(-count // _SPOT_CHECKS))
        for row in {*spread, int(values.argmin()), int(values.argmax())}:
            alone = _on_arrays(self._call, rows_of(jobs, [row, row]))
            if alone is None or not _agree(float(alone[0]), float(values[row])):
                return None
        return values[:count]

    def _of_each(self, jobs: FinishedJob) -> Floats:
        each, call = _each(jobs), self._call
        values: list[Any] = []
        try:
            for job in each:
                values.append(call(job))
        except (Exception, SystemExit) as error:
            problem = describe_failure(error, self._metric.file)
            if isinstance(error, AttributeError) and isinstance(error.obj, FinishedJob):
                problem += f"; a job has {', '.join(FinishedJob._fields)}"
            raise self._error(each[len(values)], problem) from error
        kinds = set(map(type, values))
        if not all(issubclass(kind, Real | np.bool_) for kind in kinds):
            values = [self._as_number(job, value) for job, value in zip(each, values, strict=True)]
        if self.are_whole:
            whole = (int, np.integer, np.bool_)
            self.are_whole = all(isinstance(v, whole) or math.isnan(v) for v in values)
        try:
            return np.array(values, np.float64)
        except OverflowError:
            return np.array([math.inf if abs(v) > LARGEST else v for v in values], np.float64)

    def _as_number(self, job: FinishedJob, value: Any) -> Any:
        # np.where gives an array with no dimensions for one job.
        number = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        if not isinstance(number, Real | np.bool_):
            mend = "return a number, True or False, or math.nan to leave the job out"
            raise self._error(job, f"it gave {brief(value)}; {mend}")
        return number

    def _error(self, job: FinishedJob, problem: str) -> MetricError:
        which = f"job {job.number} (size {job.size:.4g}, response {job.response:.4g})"
        return MetricError(f"metrics: {self._metric.name}: at {which}: {problem}")


def _each(jobs: FinishedJob) -> list[FinishedJob]:
    columns = (np.asarray(column).tolist() for column in jobs)
    return list(map(FinishedJob._make, zip(*columns, strict=True)))


def _on_arrays(call: Callable[[Any], Any], jobs: FinishedJob) -> NDArray[Any] | None:
    columns = [np.asarray(column).view(_Column) for column in jobs]
    for column in columns:
        column.flags.writeable = False
    try:
        values = call(FinishedJob._make(columns))
    except (Exception, SystemExit):
        return None
    is_plain = isinstance(values, np.ndarray) and not isinstance(values, np.ma.MaskedArray)
    fits = is_plain and values.shape == columns[0].shape and values.dtype.kind in "biuf"
    return np.asarray(values) if fits else None


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9) or (math.isnan(one) and math.isnan(other))
