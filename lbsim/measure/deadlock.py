"""Finds tries that wait for each other's threads or connections in a ring.

Whatever has an event to come is *live*: a try at the cores or on its way, a call with a timer.
Life spreads to all that waits for it: from a try to its call, to that call's caller, and to the
tries that want its thread. Under `cancel = "always"` it spreads down as well, as a caller that
gives up frees its callee's thread. A try that waits, and that life does not reach, waits for ever.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.job import GONE
from lbsim.engine.requests.records import CALLING, HELD, PRESENT, THREADLESS
from lbsim.engine.tiers.tree import GROUP, NOBODY, TRY, CallTree
from lbsim.model.model import Model


def stuck_tries(tree: CallTree, model: Model, time: float) -> NDArray[Any]:
    """Return the records of the tries that will never get a thread or a connection."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    tries = np.asarray(tree.traffic.tries)[: tree.traffic.try_pool.touched]
    sources, targets = _WaitsFor(tree, model, time).edges()
    count = max(sources.max(), targets.max(), len(tries)) + 1
    graph = coo_array((np.ones(len(sources), bool), (sources, targets)), (count, count)).tocsr()
    waits = (tries["stage"] == THREADLESS) | ((tries["stage"] == HELD) & (tries["request"] != 0))
    live = breadth_first_order(graph, 0, return_predecessors=False)
    waits[live[live < len(tries)]] = False
    return np.asarray(tries[waits])


class _WaitsFor:
    """Node 0 is life itself. Then come the tries, the calls, and what is held, by its number."""

    def __init__(self, tree: CallTree, model: Model, time: float) -> None:
        traffic, self._tree = tree.traffic, tree
        self._tries: Any = np.asarray(traffic.tries)[: traffic.try_pool.touched]
        self._jobs: Any = np.asarray(traffic.try_pool.jobs)[: len(self._tries)]
        self._first_call = len(self._tries)
        self._first_held = self._first_call + traffic.pool.touched
        self._models, self._time = model.tier_models, time

    def edges(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the nodes from which life spreads, and those to which it does."""
        pairs = [np.broadcast_arrays(*pair) for pair in (*self._of_tries(), *self._of_calls())]
        sources, targets = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
        return sources, targets

    def _of_tries(self) -> list[tuple[Any, Any]]:
        tries, rules = self._tries, [each.requests for each in self._models]
        slots, stages, tiers = np.arange(len(tries)), tries["stage"], tries["tier"]
        calls, is_awaited = self._first_call + tries["request"], tries["request"] != 0
        is_held, is_threadless = (stages == HELD) & is_awaited, stages == THREADLESS
        is_calling = (stages == CALLING) & (self._tree.children.heads[2 * slots] != 0)
        stops = np.array([each.cancel == "always" for each in rules])[tiers]
        is_live = ~(is_held | is_threadless | is_calling) | (stops & ~is_awaited)
        is_live |= np.array([bool(each.patience) for each in rules])[tiers] & ~is_calling
        is_live |= np.array([bool(each.health) for each in rules])[tiers] & is_held
        for number, each in enumerate(self._models):
            for incident in each.incidents:
                is_to_come = incident.rule.every or incident.rule.last_change >= self._time
                if incident.loses_jobs and is_to_come:
                    is_hit = np.isin(tries["server"], incident.rule.chosen(each.queues))
                    is_live |= is_hit & (tiers == number)
        threads = self._numbered(2 * tries["server"].astype(np.int64), tiers)
        connections = self._numbered(2 * self._jobs["dispatcher"].astype(np.int64) + 1, tiers)
        holds, is_connected = (stages == PRESENT) | (stages == CALLING), is_awaited & ~is_held
        return [
            (0, slots[is_live]),
            (slots[is_awaited], calls[is_awaited]),
            (calls[is_awaited & stops], slots[is_awaited & stops]),
            (slots[holds], threads[holds]),
            (threads[is_threadless], slots[is_threadless]),
            (calls[is_connected], connections[is_connected]),
            (connections[is_held], slots[is_held]),
        ]

    def _numbered(self, within: NDArray[Any], tiers: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._first_held + within * len(self._models) + tiers)

    def _of_calls(self) -> list[tuple[Any, Any]]:
        traffic, rules = self._tree.traffic, [each.requests for each in self._models]
        places = np.asarray(traffic.pool.jobs)["place"][1 : traffic.pool.touched]
        slots = 1 + np.flatnonzero(places != GONE)
        links, states = np.asarray(self._tree.links)[slots], np.asarray(traffic.requests)[slots]
        calls, tiers, waiters = self._first_call + slots, links["tier"], links["waiter"]
        has_timer = (states["tries"] == 0) | (states["first"] == 0) | (waiters == NOBODY)
        has_timer |= np.array([each.times_out for each in rules])[tiers]
        has_timer |= np.array([each.hedges for each in rules])[tiers] & (states["is_hedged"] == 0)
        callers = links["caller"] + self._first_call * (waiters == GROUP)
        has_caller = (waiters == TRY) | (waiters == GROUP)
        return [
            (0, calls[has_timer & (links["needed"] == 0)]),
            (calls[has_caller], callers[has_caller]),
            (callers[has_caller], calls[has_caller]),
        ]
