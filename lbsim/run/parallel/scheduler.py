"""Keeps the workers busy with a bounded number of points.

Each point in flight has a thread, which decides the run's length, hands out the replications and
computes the statistics. These threads take turns, as their work needs the GIL anyway.
"""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue

from lbsim.measure.outcome import Outcome
from lbsim.measure.run_length import RunLength
from lbsim.model.model import Model
from lbsim.run.parallel.compiling import Compiling
from lbsim.run.parallel.helpers import Helpers
from lbsim.run.parallel.thread_pool import TICK, StoppedError, ThreadPool, interruptibly
from lbsim.run.parallel.workers import Workers
from lbsim.run.point import run_point
from lbsim.run.store.packing import pack

Finished = tuple[str, bytes | BaseException]
"""A point's key, and its packed result or its error."""


class Schedule:
    """Runs models, given by key. Only the thread that made it may ask what has finished."""

    def __init__(self, models: Mapping[str, Model], workers: Workers, helpers: Helpers) -> None:
        self.unreported = len(models)
        self.fewest_replications = min(model.replications for model in models.values())
        self._workers, self._runner = workers, PointRunner(workers)
        self._points, self._compiler = ThreadPool(0), ThreadPool(1)
        self._compiling = interruptibly(partial(Compiling, models, helpers, self._compiler))
        self._waiting = deque(self._compiling.in_order(models))
        self._finished: SimpleQueue[Finished] = SimpleQueue()

    @property
    def unstarted(self) -> int:
        return len(self._waiting)

    def advance(self) -> list[Finished]:
        """Keep the points going for a moment, and return those that have finished."""
        slots = self._workers.threads.size
        # The spare thread has the next point's replications queued before the workers run dry.
        while self._points.size < min(slots + (slots > 1), self.unreported):
            self._points.size += 1
            self._points.submit(self._run_points)
        with suppress(Empty):
            self._finished.put(self._finished.get(timeout=TICK))
        return self.finished()

    def finished(self) -> list[Finished]:
        """Return the points that have finished and were not yet reported."""
        news = [self._finished.get() for _ in range(self._finished.qsize())]
        self.unreported -= len(news)
        return news

    def close(self) -> None:
        """Start no more points."""
        self._waiting.clear()
        self._points.stop()
        self._compiler.stop()

    def take(self) -> tuple[str, Model] | None:
        """Take the next point, to `report` on it or to `run_here` after all."""
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def report(self, key: str, result: bytes | BaseException) -> None:
        """Pass on a point's result."""
        self._finished.put((key, result))

    def run_here(self, key: str, model: Model) -> None:
        """Run a point in this process, once the others have started."""

        def run() -> None:
            with self._runner.turn:
                self._run_point(key, model)

        with suppress(StoppedError):
            self._points.submit(run)

    def _run_points(self) -> None:
        with self._runner.turn:
            while self._waiting:
                self._points.checkpoint()
                if not self._workers.threads.has_room():
                    with self._runner.out_of_turn():
                        self._workers.threads.wait_for_room()
                elif point := self.take():
                    self._run_point(*point)

    def _run_point(self, key: str, model: Model) -> None:
        try:
            if self._compiling.is_pending(key):
                with self._runner.out_of_turn():
                    self._compiling.wait_for(key)
            self.report(key, self._runner.run(model))
        except BaseException as error:
            self.report(key, error)


class PointRunner:
    """Runs points on some workers, for several threads. Each must hold the `turn` to call it."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self.turn = threading.Lock()

    def run(self, model: Model) -> bytes:
        """Return a point's packed result."""
        with self._workers.keeping(model):
            return pack(run_point(model, self.replicate))

    def replicate(self, model: Model, length: RunLength) -> list[Outcome]:
        """Run one round of a point's replications, and return their outcomes in order."""
        workers, outcomes = self._workers, []
        batches = deque(workers.batches(model, length))
        while batches and workers.is_quicker_alone(model, length):
            outcomes += workers.run(model, length, batches.popleft())
        if not batches:
            return outcomes
        futures = [workers.threads.submit(partial(workers.run, model, length, b)) for b in batches]
        try:
            # In order, so that a failure is always that of the first replication to have one.
            with self.out_of_turn():
                return outcomes + [outcome for future in futures for outcome in future.result()]
        finally:
            for future in futures:
                future.cancel()

    @contextmanager
    def out_of_turn(self) -> Iterator[None]:
        """Let another point go on, while this one waits."""
        self.turn.release()
        try:
            yield
        finally:
            self.turn.acquire()
