"""One replication in progress, where requests can time out, fail or be tried more than once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine import loop
from lbsim.engine.job import NEVER
from lbsim.engine.job_pool import JobPool
from lbsim.engine.random_streams import Streams
from lbsim.engine.requests.loop import MOST_STEPS, RequestLoop
from lbsim.engine.requests.sink import RequestSink
from lbsim.engine.requests.traffic import Traffic
from lbsim.engine.servers.cluster import Cluster
from lbsim.engine.sink import Sink
from lbsim.engine.tiers.backend import TierBackend
from lbsim.engine.tiers.network import Network
from lbsim.engine.tiers.sink import TierSink
from lbsim.engine.tiers.tree import CallTree
from lbsim.measure.deadlock import stuck_tries
from lbsim.measure.outcome import Deadlock
from lbsim.measure.simulation import Simulation
from lbsim.model.call_graph import reach
from lbsim.model.failures import hoarding_servers
from lbsim.model.model import Model
from lbsim.model.request_way import build_request_loop
from lbsim.model.tier_flows import tries_a_request
from lbsim.model.tier_places import limited_rings
from lbsim.model.tier_way import build_tier_loop
from lbsim.workload.chunks import Chunk

_ENDS_A_STEP = 2
_SPARE_STEPS = 16
_TRIES_A_SEARCH = 8
"""The tries between two searches for a deadlock, for each slot that a search reads."""
_IDLE_CALLS = 64
"""After so many calls in which nothing began or ended, all that is left is taken to be stuck."""
_DRAIN_ALLOWANCE = 100
"""Where calls lead back, a drain stops after this many times the tries that it should take."""


def start_simulation(model: Model, replication: int, sink: Sink) -> Simulation:
    """Return a simulation of the kind that a model needs."""
    kind = (
        TierSimulation if model.tiers else RequestSimulation if model.has_requests else Simulation
    )
    return kind(model, replication, sink)


class RequestSimulation(Simulation):
    """Its loop stops whenever it lacks room or random values, and is called until it is done."""

    _loop: RequestLoop  # type: ignore[assignment]

    @property
    def traffic(self) -> Traffic:
        return self._loop.traffic

    @property
    def clusters(self) -> list[Cluster]:
        """The servers of each tier."""
        return [service.cluster for service in self._loop.service.services]

    @property
    def requests(self) -> JobPool:
        return self._source.keeper.pool

    @property
    def time(self) -> float:
        return self.traffic.epoch + self.traffic.now

    def _new_loop(self, streams: Streams, chunk: Chunk, room: int) -> RequestLoop:  # type: ignore[override]
        assert isinstance(self._sink, RequestSink)
        return build_request_loop(self._model, streams, chunk, room, self._sink)

    def _missing_server(self) -> tuple[Model, int]:
        models = [tier.model for tier in self._model.tiers] or [self._model]
        missing = [each.balancer.servers.missing for each in self._loop.service.services]
        return next(pair for pair in zip(models, missing, strict=True) if pair[1])

    def _make_room(self) -> None:
        while (steps := self._loop.service.replenish()) < _SPARE_STEPS:
            room = min(4 * self.traffic.pool.capacity, self._most_room)
            if room == self.traffic.pool.capacity:
                self.out_of_memory = steps <= 0
                return
            for part in (self.traffic, self._loop.service):
                part.grow(room)
            self._source.make_room(room)

    def _call(self, task: int) -> None:
        state, idle_calls = self._loop, 0
        while not (self.out_of_memory or self._is_endless(task)) and idle_calls < _IDLE_CALLS:
            before = self._progress()
            self._sink.prepare(_ENDS_A_STEP * MOST_STEPS + self.traffic.try_pool.touched)
            self._run_kernel(task)
            if state.is_done:
                break
            self._make_room()
            is_idle = self._progress() == before and not self._awaits_arrival(task)
            idle_calls = idle_calls + 1 if is_idle else 0
        if task == loop.SETTLE and self.out_of_memory:
            self._run_kernel(task)  # The servers' time averages must reach the moment of the cut.
        if task == loop.ADMIT and self._source.cursor < state.stop and not self.out_of_memory:
            self._stall()

    def _stall(self) -> None:
        """Deal with a run in which no user will ever send again."""
        raise self._blame(ValueError("it holds jobs that it never serves"), "in the run")

    def _is_endless(self, task: int) -> bool:
        """Tell whether tries keep making more of them, long after the last arrival."""
        return False

    def _awaits_arrival(self, task: int) -> bool:
        return task == loop.SETTLE or (task == loop.ADMIT and self._source.next_arrival() < NEVER)

    def _progress(self) -> tuple[int, int]:
        return self.traffic.tries_made, self.traffic.tries_over


class TierSimulation(RequestSimulation):
    """Its `cluster` is that of the first tier. A deadlock cuts it, as a lack of memory does."""

    def __init__(self, model: Model, replication: int, sink: Sink) -> None:
        self._rings, self._next_search = limited_rings(model), 0
        self._deadlock: Deadlock | None = None
        self._most_tries = math.inf
        super().__init__(model, replication, sink)

    def drain(self) -> None:
        """Retries or hedges of a call back can keep the servers busy for ever."""
        if self._called_back():
            present = self.traffic.try_pool.touched + self.traffic.pool.touched + _SPARE_STEPS
            allowed = _DRAIN_ALLOWANCE * present * tries_a_request(self._model)
            self._most_tries = min(self._most_tries, self.traffic.tries_made + allowed)
        super().drain()

    def endless_tiers(self) -> tuple[int, ...]:
        """Return the tiers that calls lead back to, if a drain was stopped for them."""
        return self._called_back() if self._is_endless(loop.DRAIN) else ()

    def _called_back(self) -> tuple[int, ...]:
        leads = reach([tier.plan for tier in self._model.tiers])
        return tuple(np.flatnonzero(leads.diagonal()).tolist())

    def _is_endless(self, task: int) -> bool:
        return task == loop.DRAIN and self.traffic.tries_made > self._most_tries

    def find_deadlock(self) -> Deadlock | None:
        """Return the deadlock that there is now, if any, and cut the run."""
        backends, models = self.backends, self._model.tier_models
        may_wait = (
            backends[n].thread_counts()[0].any() or models[n].requests.max_conns
            for n in self._rings
        )
        if self._deadlock is None and any(may_wait):
            stuck = stuck_tries(self.tree, self._model, self.time)
            if tiers := sorted(set(stuck["tier"].tolist()).intersection(self._rings)):
                self._deadlock, self.out_of_memory = Deadlock(tuple(tiers), self.arrived), True
        return self._deadlock

    def _run_kernel(self, task: int) -> None:
        super()._run_kernel(task)
        traffic = self.traffic
        if self._rings and traffic.tries_made >= self._next_search:
            self._next_search = traffic.tries_made + _TRIES_A_SEARCH * (
                traffic.try_pool.touched + 256
            )
            self.find_deadlock()

    def _stall(self) -> None:
        if not self.find_deadlock():
            super()._stall()

    @property
    def _network(self) -> Network:
        assert isinstance(self._loop.service, Network)
        return self._loop.service

    @property
    def tree(self) -> CallTree:
        return self._network.tree

    @property
    def backends(self) -> list[TierBackend]:
        return [tier.backend for tier in self._network.services]

    def queues_of(self, tier: int) -> NDArray[Any]:
        """Return the tries at each of a tier's queues, less those that wait for their calls."""
        backend = self._network.services[tier].backend
        threadless = backend.thread_counts()[0].astype(np.int64)
        lengths: NDArray[Any] = backend.cluster.columns()["length"] + threadless
        lengths[hoarding_servers(self._model.tiers[tier].model)] = 0
        return lengths

    def queue_lengths(self) -> NDArray[Any]:
        return np.concatenate([self.queues_of(tier) for tier in range(len(self._model.tiers))])

    def _new_loop(self, streams: Streams, chunk: Chunk, room: int) -> RequestLoop:  # type: ignore[override]
        assert isinstance(self._sink, TierSink)
        return build_tier_loop(self._model, streams, chunk, room, self._sink)
