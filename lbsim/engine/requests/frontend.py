"""The dispatchers' end of a try: it is given a server, sent, and waited for or given up."""

from lbsim.engine.job import LOOSE, NEVER, SERVED, Job
from lbsim.engine.requests.backend import Backend
from lbsim.engine.requests.connections import Connections
from lbsim.engine.requests.draws import Draws
from lbsim.engine.requests.monitor import Monitor
from lbsim.engine.requests.records import (
    CANCELLED,
    HELD,
    IMPATIENT,
    NO_SERVER,
    OUTBOUND,
    OUTRUN,
    PAST,
    TRIES_A_REQUEST,
)
from lbsim.engine.requests.router import ALL_FULL, NONE_LEFT, Router
from lbsim.engine.requests.rules import RequestRules
from lbsim.engine.requests.timers import CANCEL, PATIENCE, REACH, TRY_TIMEOUT
from lbsim.engine.requests.traffic import FAR, NEAR
from lbsim.jit import Native, outlined


class Frontend(Native):
    """Acts for the dispatcher that its balancer has been turned to."""

    switches = (
        "times_out",
        "networked",
        "impatient",
        "redraws",
        "counts_own",
        "limited",
        "monitored",
        "restricted",
    )

    def __init__(
        self,
        backend: Backend,
        router: Router,
        monitor: Monitor | None,
        draws: Draws,
        rules: RequestRules,
        tier: int = 0,
    ) -> None:
        self.tier = tier
        self.backend, self.router, self.draws = backend, router, draws
        self.traffic, self.balancer = backend.traffic, backend.balancer
        self.times_out, self.try_timeout = rules.try_timeout is not None, rules.try_timeout or NEVER
        self.networked, self.impatient = rules.network is not None, rules.patience is not None
        self.redraws, self.cancels = rules.fresh_sizes, rules.cancel != "never"
        self.counts_own, self.restricted = not backend.shows_truth, router.restricted
        self.limited = rules.max_conns is not None
        if rules.max_conns:
            self.connections = Connections(
                router.access, rules.max_conns, self.traffic.pool.capacity
            )
        self.monitored = monitor is not None
        if monitor:
            self.monitor = monitor

    def send(self, request: Job, ordinal: int) -> Job:
        """Make a try of a request, and start it on its way. Any reply comes later."""
        job = self.new_try(request, ordinal)
        if self.times_out:
            self.traffic.set_limit(job, NEAR, TRY_TIMEOUT, self.try_timeout, self.tier)
        if self.limited and self.connections.first_held and not self.router.may_overtake():
            self.router.access.stop_avoiding()
            server = ALL_FULL
        else:
            server = self.router.pick(job)
        if self.restricted and server == NONE_LEFT:
            self.fail_unsent(job, NO_SERVER)
        elif self.limited and server == ALL_FULL:
            self.connections.hold(job.slot)
            if self.impatient:
                self.traffic.set_for_try(job, FAR, PATIENCE, self.traffic.tries[job.slot].patience)
        else:
            self.connect(job, server)
            if self.networked:
                self.traffic.set_for_try(job, FAR, REACH, self.traffic.tries[job.slot].way_there)
            else:
                self.backend.reach(job)
        return job

    def new_try(self, request: Job, ordinal: int) -> Job:
        traffic, draws = self.traffic, self.draws
        job = traffic.try_pool.take()
        job.number, job.arrived, job.arrival = (
            traffic.tries_made,
            traffic.now,
            traffic.epoch + traffic.now,
        )
        job.job_class, job.key, job.dispatcher = request.job_class, request.key, request.dispatcher
        job.priority, job.weight = request.priority, request.weight
        job.true_size, job.estimate = request.true_size, request.estimate
        if self.redraws and ordinal:
            draws.sizes.give_size(job)
        job.attained, job.started, job.place, job.host = 0.0, NEVER, LOOSE, -1
        attempt = traffic.tries[job.slot]
        attempt.request, attempt.number, attempt.ordinal = request.slot, job.number, ordinal
        attempt.request_number = traffic.requests[request.slot].user_number
        attempt.tier, attempt.place = self.tier, request.number * TRIES_A_REQUEST + ordinal
        attempt.sent, attempt.reached, attempt.left = traffic.now, NEVER, NEVER
        attempt.stage, attempt.server, attempt.work = HELD, -1, 0.0
        attempt.way_there, attempt.way_back = draws.network.take(0), draws.network.take(0)
        attempt.patience = draws.patience.take(0)
        traffic.tries_made += 1
        self.backend.see_made(job, request)
        return job

    def connect(self, job: Job, server: int) -> None:
        attempt = self.traffic.tries[job.slot]
        job.host = attempt.server = server
        attempt.stage = OUTBOUND
        if self.counts_own:
            self.balancer.see_admitted(server, job)
        if self.limited:
            self.connections.open(server)
        if self.monitored:
            self.monitor.see_sent(server)

    def run_out_of_patience(self, job: Job) -> None:
        if self.limited and self.traffic.tries[job.slot].stage == HELD:
            self.connections.let_go(job.slot)
            self.fail_unsent(job, IMPATIENT)
        elif job.started == NEVER:
            self.backend.take_out(job, IMPATIENT)

    def fail_unsent(self, job: Job, fate: int) -> None:
        self.traffic.tries[job.slot].way_back = 0.0
        self.backend.turn_out(job, fate)

    def close(self, job: Job, outcome: int) -> None:
        """Stop waiting for a try: it has been replied to, or is given up."""
        traffic, attempt = self.traffic, self.traffic.tries[job.slot]
        attempt.request, attempt.ended, attempt.outcome = 0, traffic.now, outcome
        if self.times_out:
            traffic.clear(job, NEAR)
        if attempt.server >= 0:
            self.learn(job, attempt.server, outcome)
        if attempt.stage == PAST:
            traffic.clear(job, FAR)
            self.backend.retire(job, attempt)
        elif self.limited and attempt.stage == HELD:
            self.connections.let_go(job.slot)
            traffic.clear(job, FAR)
            self.backend.turn_out(job, CANCELLED)
        elif self.cancels:
            traffic.set_for_try(job, NEAR, CANCEL, attempt.way_there)

    def learn(self, job: Job, server: int, outcome: int) -> None:
        """Tell the view, the policy and the health rule how a try has ended."""
        attempt = self.traffic.tries[job.slot]
        if self.counts_own:
            self.balancer.see_change(server, job, True)
        # The policy knows the job by the number that it had in `choose`.
        at_server, job.number = job.number, attempt.number
        if outcome == SERVED:
            self.balancer.see_reply(server, job, self.traffic.now - attempt.sent)
        elif outcome != OUTRUN:
            self.balancer.see_failure(server, job, self.traffic.now - attempt.sent)
        job.number = at_server
        if self.monitored:
            self.monitor.see_outcome(server, outcome)
        if self.limited:
            self.connections.close(server)
            while self.connections.first_held and self.router.access.reasons_for(server) == 0:
                self.release(server)
            self.serve_reopened()

    def serve_reopened(self) -> None:
        """Let held tries go to any servers that the health rule has just restored."""
        if self.limited and self.monitored and self.monitor.fleet.has_reopened:
            self.monitor.fleet.has_reopened = 0
            while self.connections.first_held and self.router.access.open_count:
                self.release(self.balancer.servers.random())

    @outlined
    def release(self, server: int) -> None:
        """Send the try that has been held longest to a server that has room."""
        traffic = self.traffic
        job = traffic.try_pool.jobs[self.connections.first_held]
        attempt = traffic.tries[job.slot]
        self.connections.let_go(job.slot)
        attempt.patience = max(attempt.patience - (traffic.now - attempt.sent), 0.0)
        traffic.clear(job, FAR)
        self.connect(job, server)
        traffic.set_for_try(job, FAR, REACH, attempt.way_there)
