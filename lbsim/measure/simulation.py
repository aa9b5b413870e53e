"""One replication in progress: feeds chunks to the kernel, and grows its arrays between calls."""

from typing import Any

from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.engine import loop
from lbsim.engine.job_pool import JobPool
from lbsim.engine.random_streams import Streams
from lbsim.engine.sink import Sink
from lbsim.jit import CompileError, Kernel, Native
from lbsim.measure.slices import log_slices
from lbsim.model.build_loop import build_loop
from lbsim.model.failures import hoarding_servers
from lbsim.model.model import Model
from lbsim.model.registry import describe_failure
from lbsim.workload.chunks import Chunk, chunks

_REBASE_AFTER = 2.0**17
"""The clock is re-based when it passes this many mean service times."""


class PolicyError(ConfigError):
    """A policy did something that it must not, while it ran."""


class Simulation:
    """Runs a model, and sends the jobs that leave to `sink`."""

    def __init__(self, model: Model, replication: int, sink: Sink) -> None:
        self._model, self._sink = model, sink
        streams = Streams(model.settings.seed, replication)
        self._chunks = chunks(model.workload, streams.generator)
        self._most_room = model.most_jobs_present
        self._rebase_at = _REBASE_AFTER * model.workload.sizes.mean / max(model.settings.speeds)
        self._rebased = 0
        self.out_of_memory = False
        chunk = next(self._chunks)
        room = min(max(4 * model.all_cores, model.settings.users or 0) + 1024, self._most_room)
        self._loop = self._build(streams, chunk, room)
        if model.logs_slices:
            log_slices(self._loop.cluster, getattr(self._loop, "traffic", None))
        self._kernel = Kernel(self._loop)
        self.cluster, self._source = self._loop.cluster, self._loop.source
        sink.see_drawn(chunk)
        if not model.lazy:
            self._call(loop.START)

    @property
    def arrived(self) -> int:
        """The number of jobs that have arrived."""
        return self._source.arrived

    @property
    def root(self) -> Native:
        """What holds the whole state."""
        return self._loop

    @property
    def requests(self) -> JobPool:
        """The pool of the requests, which are the servers' own jobs unless they can be retried."""
        return self.cluster.pool

    @property
    def time(self) -> float:
        """The time since the run began."""
        return self.cluster.epoch + self.cluster.now

    def admit_until(self, count: int) -> None:
        """Go on until `count` jobs have arrived, or memory runs out."""
        state, source = self._loop, self._source
        while source.arrived < count and not self.out_of_memory:
            if source.cursor == len(source.sizes):
                self._next_chunk()
            state.stop = min(len(source.sizes), source.cursor + count - source.arrived)
            self._call(loop.ADMIT)
            if source.cursor < state.stop:
                self._make_room()

    def hurry_until(self, count: int, factor: float) -> None:
        """Do the same with the gaps before those jobs, or their thinks, `factor` times shorter."""
        source = self._source
        while source.arrived < count and not self.out_of_memory:
            if source.cursor == len(source.sizes):
                self._next_chunk()
            rows = min(len(source.sizes) - source.cursor, count - source.arrived)
            source.times[source.cursor : source.cursor + rows] /= factor
            self.admit_until(source.arrived + rows)

    def queue_lengths(self) -> NDArray[Any]:
        """Return each queue's length. What a server that hangs for good holds is no overload."""
        lengths: NDArray[Any] = self.cluster.columns()["length"]
        if hung := hoarding_servers(self._model):
            lengths = lengths.copy()
            lengths[hung] = 0
        return lengths

    def settle(self) -> None:
        """Bring every server up to the last arrival."""
        self._call(loop.SETTLE)

    def drain(self) -> None:
        """Stop the arrivals, and go on until the system is empty."""
        self._call(loop.DRAIN)
        self.settle()

    def _build(self, streams: Streams, chunk: Chunk, room: int) -> loop.Loop:
        try:
            return self._new_loop(streams, chunk, room)
        except (ConfigError, MemoryError):
            raise
        except Exception as error:
            raise self._blame(error, "setup failed") from error

    def _new_loop(self, streams: Streams, chunk: Chunk, room: int) -> loop.Loop:
        return build_loop(self._model, streams, chunk, room, self._sink)

    def _next_chunk(self) -> None:
        cluster = self.cluster
        # Re-basing touches every server and job, so it waits until that is a small cost.
        is_cheap = self.arrived - self._rebased > 16 * (cluster.count + cluster.pool.touched)
        if cluster.now > self._rebase_at and is_cheap and not self._model.workload.replays:
            self.settle()
            self._loop.rebase()
            self._rebased = self.arrived
            if not self._model.lazy:
                self._call(loop.RESCORE)
        chunk = next(self._chunks)
        self._sink.see_drawn(chunk)
        self._source.load(chunk)

    def _make_room(self) -> None:
        cluster = self.cluster
        if cluster.room() < cluster.pool.room():
            cluster.deepen()
            for index in self._loop.balancer.servers.by_length:
                index.deepen(cluster.depth)
        if cluster.pool.room() <= 0:
            room = min(4 * cluster.pool.capacity, self._most_room)
            self.out_of_memory = room == cluster.pool.capacity
            if not self.out_of_memory:
                cluster.make_room(room)
                self._source.make_room(room)

    def _call(self, task: int) -> None:
        self._sink.prepare(self._loop.stop - self._source.cursor + self.cluster.pool.touched)
        self._run_kernel(task)

    def _run_kernel(self, task: int) -> None:
        try:
            self._kernel(task)
        except (CompileError, MemoryError):
            raise
        except Exception as error:
            raise self._blame(error, f"at job {self.arrived - 1}") from error

    def _missing_server(self) -> tuple[Model, int]:
        """Return the server that a policy has named in vain, and the model that lacks it."""
        return self._model, self._loop.balancer.servers.missing

    def _blame(self, error: Exception, when: str) -> PolicyError:
        model = self._model
        if str(error) == "there is no such server":
            model, missing = self._missing_server()
            return PolicyError(
                f"dispatch = {model.dispatch} named server {missing}, which "
                f"does not exist; servers are numbered 0 to {model.queues - 1}"
            )
        policies = model.policies
        suspects = {
            setting: policy
            for setting, policy in policies.items()
            if not type(policy).__module__.startswith("lbsim_policies")
        } or policies
        named = " or ".join(f"{setting} = {policy}" for setting, policy in suspects.items())
        file = next(iter(suspects.values())).setup.__code__.co_filename
        return PolicyError(f"{named}: {when}: {describe_failure(error, file)}")
