"""The direct way through tiers, for networks in which every call has one try, and it succeeds.

A call and its try are then one record, and no client keeps watch over it. The events are those of
the general way, in the same order; but one that is alone at its instant needs no timer.
"""

from lbsim.engine.indexes import EventTree
from lbsim.engine.job import LOOSE, NEVER, SERVED, Job
from lbsim.engine.job_pool import JobPool
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.records import HELD
from lbsim.engine.requests.timers import CALL, REPLY, RESUME
from lbsim.engine.requests.traffic import FAR, Traffic
from lbsim.engine.tiers.callers import Callers
from lbsim.engine.tiers.network import Network
from lbsim.engine.tiers.plan import TierPlan
from lbsim.engine.tiers.sink import TierSink
from lbsim.engine.tiers.tier import FIRE, Tier
from lbsim.engine.tiers.tree import CallTree
from lbsim.jit import outlined, prefetch

_MOST_IN_A_ROW = 16
"""The events of one step. An answer may climb any number of calls, and each needs room."""


class DirectTree(CallTree):
    """Counts each try's open calls, and holds the one event that may go without a timer."""

    def __init__(
        self, traffic: Traffic, plans: list[TierPlan], sink: TierSink, servers: int
    ) -> None:
        super().__init__(traffic, plans, sink, servers)
        self.next_kind = self.next_slot = 0

    def make_try(self, like: Job, tier: int, caller: int, seed: int) -> Job:
        """Return a try that is yet to be sent. Its `caller` is 0 if a user waits for it."""
        traffic = self.traffic
        job = traffic.try_pool.take()
        job.job_class, job.key, job.priority = like.job_class, like.key, like.priority
        job.weight, job.number, job.dispatcher = like.weight, traffic.tries_made, 0
        job.attained, job.started, job.place, job.host = 0.0, NEVER, LOOSE, -1
        job.arrived, job.arrival = traffic.now, traffic.epoch + traffic.now
        attempt, visit = traffic.tries[job.slot], self.visits[job.slot]
        attempt.tier, attempt.number, attempt.stage = tier, job.number, HELD
        attempt.sent, attempt.left, attempt.work, attempt.wait = traffic.now, NEVER, 0.0, NEVER
        visit.caller, visit.seed = caller, self.seed_at(seed, 0)
        visit.step, visit.work = self.first_steps[tier], 0.0
        traffic.tries_made += 1
        return job

    def call(self, job: Job, tier: int, seed: int) -> None:
        call = self.make_try(job, tier, job.slot, seed)
        tries, visit = self.traffic.tries, self.visits[job.slot]
        tries[call.slot].request_number = tries[job.slot].request_number
        self.visits[call.slot].user = visit.user
        visit.open_calls += 1
        self.follow(CALL, call.slot)

    def is_calling(self, job: Job) -> bool:
        return self.visits[job.slot].open_calls != 0

    def prefetch_callers(self, slot: int) -> None:
        self.prefetch_try(self.visits[slot].caller)

    def prefetch_far_callers(self, slot: int, requests: JobPool) -> None:
        visit = self.visits[slot]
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


class DirectTier(Tier):
    """Sends each try to a server, and passes its answer to its caller."""

    tree: DirectTree
    users: Callers

    def act(self, kind: int, owner: int) -> int:
        replied = 0
        if kind == FIRE:
            replied = self.fire(owner - self.backend.first)
        elif kind == CALL:
            self.take_call(self.traffic.try_pool.jobs[owner])
        elif kind == REPLY:
            replied = owner
        elif kind == RESUME:
            replied = self.resume(owner)
        else:
            self.look_over(kind)
        self.backend.hand_over()
        if replied:
            self.answer(self.traffic.try_pool.jobs[replied])
        return 0

    def take_call(self, call: Job) -> None:
        self.catch_up(True)
        self.balancer.assign(call)
        visit = self.tree.visits[call.slot]
        self.traffic.tries[call.slot].request = visit.user
        if visit.caller or not self.keeps_size:
            call.true_size = self.sizes.take(call.job_class)
            call.estimate = self.sizes.take(call.job_class)
        self.frontend.connect(call, self.balancer.ask(call))
        self.backend.reach(call)

    def answer(self, job: Job) -> None:
        traffic, tree, paths = self.traffic, self.tree, self.users.paths
        attempt, visit = traffic.tries[job.slot], tree.visits[job.slot]
        self.turn_to(job.dispatcher)
        self.frontend.learn(job, attempt.server, SERVED)
        tree.sink.add_call(attempt.tier, attempt.request_number, traffic.now - attempt.sent, SERVED)
        path = paths.extend(visit.path, attempt.tier, attempt.work, attempt.wait, 0.0)
        caller, work = visit.caller, visit.work + attempt.work
        attempt.request, attempt.ended, attempt.outcome, visit.path = 0, traffic.now, SERVED, 0
        self.backend.retire(job, attempt)
        if caller == 0:
            request = self.users.entrance.pool.jobs[visit.user]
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
        job = self.tree.make_try(request, 0, 0, self.tree.seed_at(self.seed, request.number))
        job.true_size, job.estimate = request.true_size, request.estimate
        self.traffic.tries[job.slot].request_number = request.number
        self.tree.visits[job.slot].user = request.slot
        self.users.source.prefetch()
        self.act(0, CALL, job.slot)

    def fire(self, server: int) -> int:
        self.act(self.tiers_of_servers[server], FIRE, server)
        self.tree.prefetch_far_callers(self.tree.ending[self.events.owners[1]], self.entrance.pool)
        return 0

    def ring(self, kind: int, owner: int) -> None:
        self.act(self.traffic.tries[owner].tier, kind, owner)

    @outlined
    def act(self, tier: int, kind: int, owner: int) -> None:
        traffic, tree = self.traffic, self.tree
        for left in range(_MOST_IN_A_ROW - 1, -1, -1):
            self.alike.act(tier, kind, owner)
            if tree.next_slot == 0:
                break
            if left == 0 or not traffic.is_alone(self.events):
                tree.set_timer()
                break
            kind, owner, tree.next_slot = tree.next_kind, tree.next_slot, 0
            tier = traffic.tries[owner].tier
