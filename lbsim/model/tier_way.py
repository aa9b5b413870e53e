"""Puts the parts of the engine together for a run with fan-out or tiers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lbsim.engine.indexes import EventTree
from lbsim.engine.random_streams import Streams
from lbsim.engine.requests.client import Client
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.loop import RequestLoop
from lbsim.engine.requests.rules import RequestRules
from lbsim.engine.requests.traffic import Traffic
from lbsim.engine.tiers.backend import TierBackend
from lbsim.engine.tiers.callers import Callers, Entrance
from lbsim.engine.tiers.direct import DirectBackend, DirectNetwork, DirectTier, DirectTree
from lbsim.engine.tiers.network import Network
from lbsim.engine.tiers.paths import Paths
from lbsim.engine.tiers.sink import TierSink
from lbsim.engine.tiers.tier import Tier
from lbsim.engine.tiers.tree import CallTree
from lbsim.model.engine_parts import setup_for, source_for
from lbsim.model.model import Model
from lbsim.model.request_way import balancer_over_tries, client_for, request_uses
from lbsim.model.tier_places import limited_rings
from lbsim.workload.chunks import Chunk

_IDLE_RULES: dict[str, Any] = {"cancel": "never", "fresh_sizes": False, "may_be_aborted": False}
"""The rules that have no effect where no try fails."""


def fits_direct_way(model: Model) -> bool:
    """Tell whether every call has one try, which succeeds, and no deadlock is to be sought."""
    return not limited_rings(model) and all(
        replace(tier.model.requests, **_IDLE_RULES) == RequestRules(is_tier=True)
        and tier.model.settings.capacity is None
        and not tier.model.settings.outages
        and not tier.model.sheds
        for tier in model.tiers
    )


def build_tier_loop(
    model: Model, streams: Streams, first: Chunk, room: int, sink: TierSink
) -> RequestLoop:
    """Return a loop that starts on the chunk `first`, with `room` slots of each kind."""
    models, plans = [tier.model for tier in model.tiers], [tier.plan for tier in model.tiers]
    uses = request_uses(models, sink)
    traffic, entrance = Traffic(room), Entrance(room)
    needs = setup_for(model, uses.union(*(each.uses for each in models)))
    source = source_for(model, needs, entrance, streams, first)
    firsts = np.cumsum([0, *(each.queues for each in models)]).tolist()
    is_direct = fits_direct_way(model)
    tree = (DirectTree if is_direct else CallTree)(traffic, plans, sink, firsts[-1])
    callers = Callers(tree, Paths(room), entrance, source)
    events, aside = EventTree(firsts[-1]), Lists(2 * firsts[-1], room)
    clients = []
    for number, each in enumerate(models):
        own, setup = streams.of_tier(number), setup_for(each, uses)
        balancer = balancer_over_tries(each, setup, traffic, own)
        backend = (DirectBackend if is_direct else TierBackend)(
            traffic, balancer, sink, each.requests, own.errors, events, firsts[number]
        )
        backend.serve_tier(tree, callers.paths, aside, plans[number], setup)
        clients.append(client_for(each, backend, callers, own, number))
    _make_alike(clients)
    keeps_size = models[0].workload.sizes is model.workload.sizes
    kind, network = (DirectTier, DirectNetwork) if is_direct else (Tier, Network)
    tiers = [
        kind(client, tree, plan, keeps_size) for client, plan in zip(clients, plans, strict=True)
    ]
    return RequestLoop(network(tiers, callers, events, aside, streams.calls))


def _make_alike(clients: Sequence[Client]) -> None:
    """Give all tiers the features of any that cost little when unused, so that they share code."""
    frontends = [client.frontend for client in clients]
    backends = [frontend.backend for frontend in frontends]
    for parts, switch in (
        (clients, "hedges"),
        (frontends, "times_out"),
        (backends, "errs"),
        (backends, "cancels"),
        (backends, "interrupts"),
        (backends, "has_threads"),
        (backends, "is_bounded"),
    ):
        if any(getattr(part, switch) for part in parts):
            for part in parts:
                setattr(part, switch, True)
    for client in clients:
        client.has_deadline = True  # Its timer also brings word that a call is no longer needed.
