"""Runs the points of a sweep that are not done yet, and keeps each as it finishes."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lbsim.config.errors import OUT_OF_MEMORY, ConfigError, explaining_memory, within
from lbsim.config.sweep import SweepConfig
from lbsim.jit import CompileError
from lbsim.measure.replication import compile_kernel
from lbsim.model.memory import GIGABYTE, bytes_of_sums, bytes_of_tables
from lbsim.model.model import Model
from lbsim.results.folder import FolderName, as_folder, check_savable, save
from lbsim.results.folder_lock import locked
from lbsim.results.results import Results
from lbsim.run.assemble import assemble
from lbsim.run.expand import Point, resolve_points
from lbsim.run.parallel.choose_workers import check_choice, open_workers
from lbsim.run.parallel.helpers import Helpers
from lbsim.run.parallel.machine import usable_memory
from lbsim.run.parallel.scheduler import Finished, Schedule
from lbsim.run.parallel.spreading import Spreading
from lbsim.run.parallel.thread_pool import interruptibly
from lbsim.run.parallel.workers import Workers, WorkersError
from lbsim.run.point import PointResult
from lbsim.run.store.database import Store, stored_keys
from lbsim.run.store.keys import is_built_in, point_keys, versions
from lbsim.run.store.packing import pack, unpack


@explaining_memory()
def run_sweep(
    config: SweepConfig,
    *,
    workers: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    on_notice: Callable[[str], None] = lambda text: None,
    out: FolderName | None = None,
    executor: object = None,
    keep_going: bool = True,
    helpers: Helpers | None = None,
) -> Results:
    """Check every point, then run them. With `out`, resume from that folder and save in it.

    A point's error makes its status `failed`; without `keep_going`, it is raised. A caller that has
    further use for the `helpers` gives its own.
    """
    check_choice(workers, executor)
    folder = None if out is None else as_folder(out)
    points = resolve_points(config)
    keys = list(point_keys(point.model for point in points))
    models = {key: point.model for key, point in zip(keys, points, strict=True)}
    with within(config.path):
        check_runnable(models.values())
    run = _Run(models, keep_going, on_progress)

    def finish() -> Results:
        if len(run.results) < len(models):
            with open_workers(workers, executor, on_notice) as pool, ExitStack() as stack:
                own = Helpers(workers if executor is None else 1)
                run.complete(pool, (executor is None and helpers) or stack.enter_context(own))
        return assemble(config, points, [unpack(run.results[key]) for key in keys])

    if folder is None:
        return finish()
    with locked(folder) as writer:
        check_savable(writer)
        run.store = Store(folder, on_notice)
        run.results = run.store.read(models)
        try:
            results = finish()
            run.store.commit()
            save(writer, results, versions())
        except KeyboardInterrupt:
            run.store.commit()
            raise KeyboardInterrupt(_how_to_resume(folder, keys, run)) from None
    results.folder = folder
    return results


def survey(config: SweepConfig, out: FolderName) -> list[tuple[Point, bool]]:
    """Return each point, and whether a sweep into `out` would find it done. It writes nothing."""
    points = resolve_points(config)
    keys = list(point_keys(point.model for point in points))
    done = stored_keys(as_folder(out), keys)
    return [(point, key in done) for point, key in zip(points, keys, strict=True)]


@dataclass
class _Run:
    """The packed results so far, by key."""

    models: Mapping[str, Model]
    keep_going: bool
    on_progress: Callable[[int, int], None]
    store: Store | None = None
    results: dict[str, bytes] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)

    def complete(self, workers: Workers, helpers: Helpers) -> None:
        to_do = {key: model for key, model in self.models.items() if key not in self.results}
        self.on_progress(len(self.results), len(self.models))
        with (
            closing(Schedule(to_do, workers, helpers)) as schedule,
            closing(Spreading(schedule, workers.threads, helpers)) as spreading,
        ):
            try:
                while schedule.unreported:
                    self._take(schedule.advance())
                    spreading.review()
            finally:
                self._keep(schedule.finished())
                if self.store:
                    self.store.commit()

    def _take(self, news: list[Finished]) -> None:
        self._keep(news)
        for key, error in news:
            if isinstance(error, BaseException):
                if isinstance(error, WorkersError) or not self.keep_going:
                    raise error
                self.results[key] = pack(PointResult.failed(describe_error(error)))
                self.failed.add(key)
        if self.store:
            self.store.commit_if_due()
        if news:
            self.on_progress(len(self.results), len(self.models))

    def _keep(self, news: list[Finished]) -> None:
        for key, result in news:
            if isinstance(result, bytes):
                self.results[key] = result
                if self.store:
                    self.store.add(key, result)


def check_runnable(models: Collection[Model]) -> None:
    """Refuse points whose results would not fit in memory, or whose policies do not compile."""
    _check_room(models)
    _check_compiling(models)


def _check_room(models: Collection[Model]) -> None:
    """Refuse results that this machine cannot hold, as the system might kill it without a word."""
    sums = max(sum(bytes_of_sums(model).values()) for model in models)
    tables = 2 * sum(map(bytes_of_tables, models))  # Once packed, and once joined.
    if (needed := max(sums, tables)) > (usable := usable_memory()):
        mend = "lower replications"
        if tables > sums:
            mend = "split the sweep, or lower servers, timeline or the jobs that record_jobs keeps"
        raise ConfigError(
            f"the results need about {needed / GIGABYTE:,.1f} GB of memory, and this process may "
            f"use {usable / GIGABYTE:,.1f} GB; {mend}"
        )


def _check_compiling(models: Iterable[Model]) -> None:
    """Compile each of the user's policies once, so that a faulty one is refused at the start."""
    examples: dict[str, Model] = {}
    for model in models:
        for policy, digest in zip(model.policies.values(), model.code_digests, strict=True):
            if not is_built_in(type(policy).__module__):
                examples.setdefault(digest, model)
    for model in examples.values():
        interruptibly(partial(_compile, model))


def _compile(model: Model) -> None:
    # Any other error may be this point's alone, and will come again when it runs.
    try:
        compile_kernel(model)
    except CompileError:
        raise
    except Exception:
        return


def describe_error(error: BaseException) -> str:
    """Return the note of a point that failed with this error."""
    if isinstance(error, ConfigError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{OUT_OF_MEMORY.capitalize()}."
    if type(error).__name__ == "KilledWorker":
        return "Each worker that ran this point died. Give the workers more memory."
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _how_to_resume(folder: Path, keys: list[str], run: _Run) -> str:
    saved = sum(key in run.results and key not in run.failed for key in keys)
    return (
        f"{saved:,} of {len(keys):,} points are saved in {folder}. "
        "Run the same command again to resume."
    )
