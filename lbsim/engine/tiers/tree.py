"""Who waits for whom: the tree of calls under each user's request.

A *call* to a tier is a request of `Traffic`. With a fan-out it is a *group*, which is sent nowhere
itself, and has a request for each *piece*. A try that makes calls is their caller.
"""

import numpy as np

from lbsim.engine.job import LOOSE, NEVER, Job
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.records import OUTRUN
from lbsim.engine.requests.timers import ABORT, CALL
from lbsim.engine.requests.traffic import LIMIT, RESEND, Traffic
from lbsim.engine.tiers.plan import TierPlan
from lbsim.engine.tiers.sink import TierSink
from lbsim.jit import Int32, Native, Record, bits_at, grown, outlined, prefetch, records, uniform_at

NOBODY, USER, TRY, GROUP = range(4)
"""What waits for a call or a piece."""
_FEWEST_TO_LOOK_AHEAD = 1000
"""With so many servers in all tiers, it pays to load tries several events ahead of time."""


class Link(Record):
    """A call's or a piece's place in the tree."""

    seed: int
    """It decides the calls made by chance, so that these are the same under every policy."""
    work: float
    """In a group, the service behind the answers so far."""
    tier: Int32
    waiter: Int32
    caller: Int32
    """The slot of the user's request, the try or the group that waits for it."""
    needed: Int32
    """In a group, the answers that its quorum still lacks; 0 if it is no group."""
    spare: Int32
    """In a group, how many more pieces may fail."""


class Visit(Record):
    """A try's progress through its calls."""

    seed: int
    work: float
    """The service behind the answers to its calls so far."""
    answered: float
    """When its last calls ended, since the start of the run."""
    stalled: float
    """The time for which its server was down when it was ready to go on."""
    step: Int32
    path: Int32
    has_failed: Int32
    caller: Int32
    """The try that waits for its call, if one does so directly."""
    open_calls: Int32
    """Only the direct way counts them down."""
    user: Int32
    """In the direct way, the slot of the user's request."""
    batch: Int32
    """In the direct way, what the sink has said of that request."""


class CallTree(Native):
    """Makes calls, and gives them up. Try t has list 2t of `children`, and group g 2g + 1."""

    switches = ("by_chance",)

    def __init__(
        self, traffic: Traffic, plans: list[TierPlan], sink: TierSink, servers: int
    ) -> None:
        self.traffic, self.sink = traffic, sink
        steps = [step for plan in plans for step in plan.steps]
        self.first_steps = np.cumsum([0, *(len(plan.steps) for plan in plans)])
        self.first_callees = np.cumsum([0, *map(len, steps)])
        self.callees = np.array([callee.tier for step in steps for callee in step], np.int64)
        self.chances = np.array([callee.chance for step in steps for callee in step], np.float64)
        self.by_chance = bool((self.chances < 1).any())
        room = traffic.pool.capacity
        self.links, self.visits = records(Link, room), records(Visit, room)
        self.children = Lists(2 * room, room)
        self.made = 0
        self.looks_ahead = servers >= _FEWEST_TO_LOOK_AHEAD
        self.ending = np.zeros(servers, np.int32)
        """By server, the try that is likely to end next. It only guides prefetching."""

    def grow(self, room: int) -> None:
        self.links, self.visits = grown(self.links, room), grown(self.visits, room)
        self.children.grow(2 * room, room)

    def seed_at(self, seed: int, position: int) -> int:
        return bits_at(seed, position) if self.by_chance else 0

    def make(self, like: Job, tier: int, waiter: int, caller: int, seed: int) -> Job:
        """Return a new call or piece, of the class and with the key of the job `like`."""
        traffic = self.traffic
        call = traffic.pool.take()
        call.number, call.arrived, call.arrival = (
            self.made,
            traffic.now,
            traffic.epoch + traffic.now,
        )
        call.job_class, call.key = like.job_class, like.key
        call.priority, call.weight = like.priority, like.weight
        call.place, call.host, call.started = LOOSE, -1, NEVER
        call.dispatcher = 0  # The slot's last call may have been to a tier with more of them.
        link = self.links[call.slot]
        link.tier, link.waiter, link.caller, link.seed, link.needed = tier, waiter, caller, seed, 0
        traffic.requests[call.slot].tries = 0
        self.made += 1
        return call

    def make_piece(self, group: Job, index: int) -> Job:
        link, whole = self.links[group.slot], self.traffic.requests[group.slot]
        piece = self.make(group, link.tier, GROUP, group.slot, self.seed_at(link.seed, -1 - index))
        piece.dispatcher = group.dispatcher
        self.traffic.requests[piece.slot].user_number = whole.user_number
        self.children.append(2 * group.slot + 1, piece.slot)
        return piece

    def begin_visit(self, job: Job, call: Job) -> None:
        """Ready a new try of a call for the calls that it may make."""
        link, visit = self.links[call.slot], self.visits[job.slot]
        visit.caller = link.caller if link.waiter == TRY else 0
        visit.seed = self.seed_at(link.seed, self.traffic.tries[job.slot].ordinal)
        visit.step, visit.has_failed, visit.work = self.first_steps[link.tier], 0, 0.0
        visit.stalled = 0.0

    def call_next(self, job: Job) -> bool:
        """Make the calls of a try's next step that has any. Return False if none are left."""
        slot, calls = job.slot, 0
        visit, end = self.visits[slot], self.first_steps[self.traffic.tries[slot].tier + 1]
        step = visit.step
        while step < end and not calls:
            for place in range(self.first_callees[step], self.first_callees[step + 1]):
                if not self.by_chance or uniform_at(visit.seed, 2 * place) < self.chances[place]:
                    self.call(slot, self.callees[place], self.seed_at(visit.seed, 2 * place + 1))
                    calls += 1
            step += 1
        visit.step, visit.open_calls = step, calls
        return calls > 0

    @outlined
    def call(self, caller: int, tier: int, seed: int) -> None:
        call = self.make(self.traffic.try_pool.jobs[caller], tier, TRY, caller, seed)
        self.traffic.requests[call.slot].user_number = self.traffic.tries[caller].request_number
        self.children.append(2 * caller, call.slot)
        self.traffic.set_for_request(call, RESEND, CALL, 0.0)

    def prefetch_ending(self, server: int) -> None:
        """Start to load a server's next try to end, and its callers, all at once."""
        self.prefetch_try(self.ending[server])
        self.prefetch_callers(self.ending[server])

    def prefetch_callers(self, slot: int) -> None:
        """Start to load what a try's answer will touch. It has long been out of the cache."""
        traffic, call = self.traffic, self.traffic.tries[slot].request
        prefetch(traffic.pool.jobs[call])
        prefetch(traffic.requests[call])
        prefetch(self.links[call])
        self.prefetch_try(self.visits[slot].caller)

    def look_ahead(self, later: int, sooner: int) -> None:
        """Start to load a try that ends in a while, and the callers of one that ends soon."""
        self.prefetch_try(later)
        self.prefetch_callers(sooner)
        jobs = self.traffic.try_pool.jobs
        prefetch(jobs[jobs[sooner].left])

    def prefetch_try(self, slot: int) -> None:
        prefetch(self.traffic.try_pool.jobs[slot])
        prefetch(self.traffic.tries[slot])
        prefetch(self.visits[slot])

    def is_calling(self, job: Job) -> bool:
        return self.children.first(2 * job.slot) != 0

    @outlined
    def abort_calls(self, slot: int) -> None:
        """Stop waiting for all the calls of the try at a slot."""
        traffic = self.traffic
        while self.children.first(2 * slot):
            call = traffic.pool.jobs[self.children.pop(2 * slot)]
            link = self.links[call.slot]
            number = traffic.requests[call.slot].user_number
            self.sink.add_call(link.tier, number, traffic.now - call.arrived, OUTRUN)
            if link.needed or traffic.requests[call.slot].tries == 0:  # It has no try of its own.
                self.abort_pieces(call)
                traffic.clear(call, RESEND)
                traffic.pool.release(call)
            else:
                self.abort(call)

    def abort_pieces(self, group: Job) -> None:
        while self.children.first(2 * group.slot + 1):
            piece = self.traffic.pool.jobs[self.children.first(2 * group.slot + 1)]
            self.detach_piece(group, piece)
            self.abort(piece)

    def detach_piece(self, group: Job, piece: Job) -> None:
        self.children.remove(2 * group.slot + 1, piece.slot)
        self.traffic.requests[group.slot].tries += self.traffic.requests[piece.slot].tries

    def abort(self, call: Job) -> None:
        """Have a call's tier give it up, at this instant."""
        self.links[call.slot].waiter = NOBODY
        self.traffic.clear(call, LIMIT)
        self.traffic.set_for_request(call, LIMIT, ABORT, 0.0)
