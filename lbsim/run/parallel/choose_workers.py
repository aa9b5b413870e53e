"""Chooses the workers for what the user gave: nothing, an Executor, a Dask client or an address."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from numbers import Integral

from lbsim.config.errors import ConfigError, brief
from lbsim.run.parallel.machine import usable_cores
from lbsim.run.parallel.thread_pool import interruptibly
from lbsim.run.parallel.workers import MOST_WORKERS, LocalThreads, Workers


def check_choice(workers: object, executor: object) -> None:
    """Refuse a worker count or an executor that is no such thing."""
    is_count = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (is_count and workers in range(1, MOST_WORKERS + 1)):
        raise ConfigError(
            f"workers = {brief(workers)}: it must be a whole number from 1 to {MOST_WORKERS:,}; "
            "a cluster or a pool is given as executor"
        )
    if executor == "" or not (isinstance(executor, str | Executor | None) or _is_dask(executor)):
        raise ConfigError(
            f"executor = {brief(executor)}: give a Dask scheduler's address, a Dask Client or a "
            "concurrent.futures.Executor"
        )


@contextmanager
def open_workers(
    count: int | None, executor: object, on_notice: Callable[[str], None]
) -> Iterator[Workers]:
    """Yield checked workers. An executor or a client that the user gave is left running."""
    if executor is None:
        with closing(LocalThreads(count or usable_cores())) as threads:
            yield threads
        return
    from lbsim.run.parallel.dask_workers import DaskWorkers, connected
    from lbsim.run.parallel.executor_workers import ExecutorWorkers

    with ExitStack() as stack:
        if isinstance(executor, str):
            executor = stack.enter_context(connected(executor))
        if _is_dask(executor):
            workers: ExecutorWorkers = DaskWorkers(executor, count, on_notice)
        else:
            # The interface does not tell an executor's size, but the standard ones keep it here.
            size = getattr(executor, "_max_workers", None) or usable_cores()
            workers = ExecutorWorkers(executor, count or 2 * size)
        stack.callback(workers.close)
        interruptibly(workers.check)
        yield workers


def _is_dask(executor: object) -> bool:
    # Whoever holds a client has imported Dask already.
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)
