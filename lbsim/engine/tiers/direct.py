"""The direct way through tiers, for networks in which every call has one try, and it succeeds.

A call and its try are then one record, and no client keeps watch over it. The events are those of
the general way, in the same order; but one that is alone at its instant needs no timer.
"""

from lbsim.engine.indexes import EventTree
from lbsim.engine.job import LOOSE, NEVER, SERVED, Job
from lbsim.engine.job_pool import JobPool
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.records import HELD, PAST
from lbsim.engine.requests.timers import CALL, REPLY, RESUME
from lbsim.engine.requests.traffic import FAR, Traffic
from lbsim.engine.tiers.backend import TierBackend
from lbsim.engine.tiers.callers import Callers
from lbsim.engine.tiers.network import Network
from lbsim.engine.tiers.plan import TierPlan
from lbsim.engine.tiers.sink import TierSink
from lbsim.engine.tiers.tier import FIRE, Tier
from lbsim.engine.tiers.tree import CallTree
from lbsim.jit import outlined, prefetch, prefetch_at

_MOST_IN_A_ROW = 16
"""The events of one step. An answer may climb any number of calls, and each needs room."""


class DirectTree(CallTree):
    """Counts each try's open calls, and holds the one event that may go without a timer."""

    def __init__(
        self, traffic: Traffic, plans: list[TierPlan], sink: TierSink, servers: int
    ) -> None:
        super().__init__(traffic, plans, sink, servers)
        self.next_kind = self.next_slot = 0

    def make_try(self, like: Job, tier: int, caller: int, seed: int) -> int:
        """Return the slot of a try that is yet to be sent. With no `caller`, a user waits."""
        traffic = self.traffic
        job = traffic.try_pool.take()
        job.job_class, job.key, job.priority = like.job_class, like.key, like.priority
        job.weight, job.number, job.dispatcher = like.weight, traffic.tries_made, 0
        job.attained, job.started, job.place, job.host = 0.0, NEVER, LOOSE, -1
        job.arrived, job.arrival = traffic.now, traffic.epoch + traffic.now
        attempt, visit = traffic.tries[job.slot], self.visits[job.slot]
        attempt.tier, attempt.number, attempt.stage = tier, job.number, HELD
        attempt.sent, attempt.work, attempt.wait = traffic.now, 0.0, NEVER
        visit.caller, visit.seed = caller, self.seed_at(seed, 0)
        visit.step, visit.work = self.first_steps[tier], 0.0
        traffic.tries_made += 1
        return job.slot

    def call(self, caller: int, tier: int, seed: int) -> None:
        tries, visits = self.traffic.tries, self.visits
        slot = self.make_try(self.traffic.try_pool.jobs[caller], tier, caller, seed)
        visits[slot].user, visits[slot].batch = visits[caller].user, visits[caller].batch
        tries[slot].request_number = tries[caller].request_number
        self.follow(CALL, slot)

    def prefetch_try(self, slot: int) -> None:
        prefetch(self.traffic.try_pool.jobs[slot])
        prefetch_at(self.traffic.tries, slot)
        prefetch(self.visits[slot])

    def prefetch_callers(self, slot: int) -> None:
        self.prefetch_try(self.visits[slot].caller)

    def prefetch_answer(self, server: int, requests: JobPool) -> None:
        """Start to load a server's next try to end, its two nearest callers and its request."""
        visit = self.visits[self.ending[server]]
        self.prefetch_ending(server)
        self.prefetch_callers(visit.caller)
        prefetch(requests.jobs[visit.user])

    def follow(self, kind: int, slot: int) -> None:
        """Have a try's next event take place at this instant."""
        if self.next_slot:
            self.set_timer()
        self.next_kind, self.next_slot = kind, slot

    @outlined
    def set_timer(self) -> None:
        """Let the event in hand wait its turn among the others of this instant."""
        self.traffic.set_for_try(
            self.traffic.try_pool.jobs[self.next_slot], FAR, self.next_kind, 0.0
        )
        self.next_slot = 0


class DirectBackend(TierBackend):
    """The servers of a tier whose tries are all served, and all waited for."""

    def resume(self, job: Job) -> bool:
        return not self.tree.call_next(job) and self.depart(job, SERVED)

    def leave(self, job: Job, fate: int) -> bool:
        self.traffic.tries[job.slot].stage = PAST
        return True

    def reply(self, job: Job) -> None:
        self.traffic.tries[job.slot].left = self.traffic.now  # A run may end before the timer.
        self.traffic.set_for_try(job, FAR, REPLY, 0.0)


class DirectTier(Tier):
    """Sends each try to a server, and passes its answer to its caller."""

    tree: DirectTree
    users: Callers

    def act(self, kind: int, owner: int) -> int:
        """It is inlined where its `kind` is a constant. RESUME stands for REPLY too."""
        replied = 0
        if kind == FIRE:
            replied = self.fire(owner - self.backend.first)
        elif kind == CALL:
            self.take_call(self.traffic.try_pool.at(owner))
        elif kind == RESUME:
            replied = owner if self.traffic.tries[owner].stage == PAST else self.resume(owner)
        else:
            self.look_over(kind)
        self.backend.hand_over()
        if kind == RESUME and replied:
            self.answer(self.traffic.try_pool.at(replied))
        return replied

    def take_call(self, call: Job) -> None:
        self.catch_up(True)
        self.balancer.assign(call)
        visit = self.tree.visits[call.slot]
        self.traffic.tries[call.slot].request = visit.user
        if visit.caller or not self.keeps_size:
            self.sizes.give_size(call)
        self.frontend.connect(call, self.balancer.ask(call))
        self.backend.reach(call)

    def answer(self, job: Job) -> None:
        traffic, tree, paths = self.traffic, self.tree, self.users.paths
        attempt, visit = traffic.tries[job.slot], tree.visits[job.slot]
        self.turn_to(job.dispatcher)
        self.frontend.learn(job, attempt.server, SERVED)
        path = paths.extend(visit.path, attempt.tier, attempt.work, attempt.wait, 0.0)
        caller, work = visit.caller, visit.work + attempt.work
        attempt.request = visit.path = 0
        tree.sink.add_sole_try(job, attempt, visit.batch, traffic.now, traffic.epoch)
        traffic.retire(job)
        if caller == 0:
            request = self.users.entrance.pool.at(visit.user)
            self.users.tell_user(request, job, 1, SERVED, path, work)
            return
        theirs = tree.visits[caller]
        theirs.work += work
        theirs.open_calls -= 1
        if theirs.open_calls:
            paths.discard(path)
        else:
            theirs.path = paths.join(theirs.path, path)
            tree.follow(RESUME, caller)


class DirectNetwork(Network):
    """Carries out an event, and those that follow from it while nothing else is due."""

    tree: DirectTree

    def __init__(
        self, tiers: list[Tier], callers: Callers, events: EventTree, aside: Lists, seed: int
    ) -> None:
        super().__init__(tiers, callers, events, aside, seed)
        self.stride = max(self.stride, _MOST_IN_A_ROW)

    def admit(self) -> None:
        self.entrance.now, self.entrance.epoch = self.traffic.now, self.traffic.epoch
        request = self.users.source.take()
        seed = self.tree.seed_at(self.seed, request.number)
        slot = self.tree.make_try(request, 0, 0, seed)
        job, visit = self.traffic.try_pool.jobs[slot], self.tree.visits[slot]
        visit.user, visit.batch = request.slot, self.tree.sink.batch_for(request.number)
        job.true_size, job.estimate = request.true_size, request.estimate
        self.traffic.tries[slot].request_number = request.number
        self.users.source.prefetch()
        self.ring(CALL, slot)

    def fire(self, server: int) -> int:
        tree = self.tree
        tree.prefetch_answer(server, self.entrance.pool)
        replied = self.alike.act(self.tiers_of_servers[server], FIRE, server)
        self.keep_order(True)
        if tree.looks_ahead:
            tree.prefetch_answer(self.events.owners[1], self.entrance.pool)
        return replied

    def ring(self, kind: int, owner: int) -> None:
        self.tree.next_kind, self.tree.next_slot = kind, owner

    def follow_up(self) -> None:
        """Let an answer climb, and then send the call that may come of that."""
        tree, left = self.tree, _MOST_IN_A_ROW - 1
        while tree.next_slot and tree.next_kind != CALL:
            self.take_up(RESUME)
            left -= 1
            self.keep_order(left > 0)
        if tree.next_slot:
            self.take_up(CALL)

    def take_up(self, kind: int) -> None:
        slot, self.tree.next_slot = self.tree.next_slot, 0
        self.alike.act(self.traffic.tries[slot].tier, kind, slot)

    def keep_order(self, has_room: bool) -> None:
        """Set a timer for the event in hand, if any, unless it may come next."""
        if self.tree.next_slot and not (has_room and self.traffic.is_alone(self.events)):
            self.tree.set_timer()
