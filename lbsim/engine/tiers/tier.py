"""One tier: a service whose requests are calls, each of which it may split into pieces."""

from lbsim.engine.job import Job
from lbsim.engine.requests.client import Client
from lbsim.engine.requests.records import OUTRUN
from lbsim.engine.requests.service import Service
from lbsim.engine.requests.timers import ABORT, CALL, RESUME
from lbsim.engine.tiers.backend import TierBackend
from lbsim.engine.tiers.plan import TierPlan
from lbsim.engine.tiers.tree import USER, CallTree
from lbsim.jit import outlined

FIRE, START, RESCORE, SETTLE = range(CALL + 1, CALL + 5)
"""What else a tier may be asked to do, beside acting on the kinds of timer."""


class Tier(Service):
    """`keeps_size` says that the size of a user's request is that of its first piece here."""

    backend: TierBackend

    def __init__(self, client: Client, tree: CallTree, plan: TierPlan, keeps_size: bool) -> None:
        super().__init__(client)
        self.tree, self.sizes, self.access = tree, client.frontend.draws.sizes, client.access
        self.fanout, self.quorum, self.keeps_size = plan.fanout, plan.quorum, keeps_size

    @outlined
    def act(self, kind: int, owner: int) -> int:
        """Carry out one event. `owner` is a slot, an alarm or a server, as `kind` has it.

        Return the slot of a try whose reply is the very next event, or 0.
        """
        replied = 0
        if kind == FIRE:
            replied = self.fire(owner - self.backend.first)
        elif kind == CALL:
            self.take_call(self.traffic.pool.at(owner))
        elif kind == RESUME:
            replied = self.resume(owner)
        elif kind == ABORT:
            self.turn_to(self.traffic.pool.jobs[owner].dispatcher)
            self.client.give_up(self.traffic.pool.jobs[owner], OUTRUN)
        elif kind > FIRE:
            self.look_over(kind)
        else:
            self.ring(kind, owner)
        self.backend.hand_over()
        return replied

    def resume(self, slot: int) -> int:
        """Go on with a try whose calls have ended. Return what `reply` does, or 0."""
        self.catch_up(True)
        return self.reply(slot) if self.backend.resume(self.traffic.try_pool.at(slot)) else 0

    @outlined
    def look_over(self, task: int) -> None:
        """Do a task that concerns every server."""
        if task == SETTLE:
            self.catch_up(True)  # A stale view must take its snapshot before the servers move on.
            self.settle()
        else:
            self.survey(task == START)

    def take_call(self, call: Job) -> None:
        self.catch_up(True)
        self.balancer.assign(call)
        link = self.tree.links[call.slot]
        has_size = self.keeps_size and link.waiter == USER
        if self.fanout > 1:
            link.needed, link.spare, link.work = self.quorum, self.fanout - self.quorum, 0.0
        for index in range(self.fanout):
            piece = self.tree.make_piece(call, index) if self.fanout > 1 else call
            if has_size and index == 0:
                piece.true_size, piece.estimate = call.true_size, call.estimate
            else:
                self.sizes.give_size(piece)
            self.client.begin(piece)
            if index + 1 < self.fanout:
                server = self.traffic.tries[self.traffic.requests[piece.slot].first].server
                if server >= 0:
                    self.access.keep_avoiding(server)
        if self.fanout > 1:
            self.access.stop_avoiding_all()
