"""Fan-out and tiers as docs/reference/tiers.md has them, in exact fractions.

Each tier is a world of naive_requests.py, whose requests are the pieces of the calls to it. All
share one agenda. Who holds a thread, or still waits for a call, is found by looking.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count

import naive_requests
from naive_requests import ABORT, ALARM, ARRIVAL, CALL, RESUME


@dataclass
class Draws(naive_requests.Draws):
    """The luck of a try and, in a call's first, of that call."""

    dispatcher: int = 0
    uniforms: Iterator = field(default_factory=lambda: iter(()))
    """One for each call that it may make, in the order written."""
    rank: int = 0
    """Its place among tries that end their own work at one instant, which no rule decides."""


@dataclass(eq=False)
class Call:
    tier: "Tier"
    user: naive_requests.Request
    caller: naive_requests.Try | None
    number: tuple
    made: Fraction
    pieces: list = field(default_factory=list)
    ended: Fraction | None = None
    outcome: str | None = None
    decider: "Piece | None" = None


@dataclass(eq=False)
class Piece(naive_requests.Request):
    call: Call | None = None


@dataclass
class Visit:
    """What a try has called, step by step, each in the order of their ends."""

    worked_until: Fraction
    steps: list = field(default_factory=list)

    def awaited(self):
        return [call for step in self.steps for call in step if call.ended is None]

    def has_failed(self):
        return any(call.outcome != "answered" for step in self.steps for call in step)


class Machine(naive_requests.Machine):
    """Its tries wait for a thread, are with the discipline, or wait for their calls."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.threadless, self.calling, self.joined = [], [], count()

    def present(self):
        return self.threadless + self.server.jobs + self.calling

    def work_left(self):
        waiting = [job.estimate for job in self.threadless]
        return waiting + super().work_left() + [0] * len(self.calling)

    def accept(self, job):
        self.threadless.append(job)
        self.hand_out_threads()

    def hand_out_threads(self):
        threads = self.world.rules["threads"]
        while self.threadless and len(self.server.jobs + self.calling) != threads:
            job = self.threadless.pop(0)
            job.number, job.arrival = next(self.joined), self.world.now
            super().accept(job)

    def advance(self, step):
        was_down = self.is_down()
        super().advance(step)
        self.hand_out_threads()
        if was_down and not self.is_down():
            for job in self.calling:
                self.world.plan(0, RESUME, self.tries[job].number, self.resume, job)

    def finish(self, job):
        self.world.graph.visits[self.tries[job]] = Visit(self.world.now)
        self.calling.append(job)
        self.go_on(job)

    def resume(self, job):
        visit = self.world.graph.visits[self.tries[job]]
        if job in self.calling and not visit.awaited() and not self.is_down():
            self.go_on(job)
            self.hand_out_threads()

    def go_on(self, job):
        """Make the next calls of a try that waits for none, or let it leave."""
        attempt, graph, steps = self.tries[job], self.world.graph, self.world.rules["steps"]
        visit = graph.visits[attempt]
        if visit.has_failed():
            self.calling.remove(job)
            return self.leave(job, "error")
        while len(visit.steps) < len(steps):
            user, step = attempt.request.call.user, steps[len(visit.steps)]
            made = [to for to, chance in step if next(attempt.draws.uniforms, 1) < chance]
            visit.steps.append([graph.call(to, user, attempt) for to in made])
            if made:
                return None
        self.calling.remove(job)
        return super().finish(job)

    def lose_all(self, fate):
        for job in self.threadless + self.calling:
            self.put_out(job, fate)
        super().lose_all(fate)

    def take_out(self, job, fate):
        if job in self.server.jobs:
            super().take_out(job, fate)
        else:
            self.put_out(job, fate)
        self.hand_out_threads()

    def put_out(self, job, fate):
        if job in self.calling:
            self.world.graph.abort_calls(self.tries[job])
        (self.calling if job in self.calling else self.threadless).remove(job)
        self.leave(job, fate)


class Tier(naive_requests.World):
    machine = Machine

    def __init__(self, graph, number, rules):
        self.graph, self.number = graph, number
        super().__init__(rules, graph.draws, graph.agenda, graph.tries)
        self.fanout = self.rules["fanout"] or 1
        self.quorum = self.rules["quorum"] or self.fanout

    def plan(self, delay, kind, order, action, *arguments):
        order = (self.number, *order) if kind == ALARM else order
        super().plan(delay, kind, order, action, *arguments)

    def draws_for(self, request):
        draws = self.draws[len(self.tries)]
        is_fresh = request.tries and self.rules["try_sizes"] == "fresh"
        return draws if is_fresh else replace(draws, size=None, estimate=None)

    def take(self, call):
        """Send all the pieces of a call, unless it was given up as soon as it was made."""
        if call.ended is not None:
            return
        drawn, taken = self.draws[len(self.tries)].dispatcher, set()
        dispatcher = self.dispatchers[drawn % len(self.dispatchers)]
        for index in range(self.fanout):
            is_own = call.caller is None and index == 0 and not self.rules["has_sizes"]
            sized = call.user if is_own else self.draws[len(self.tries)]
            number = self.graph.next_number() if self.fanout > 1 else call.number
            piece = Piece(number, sized.size, sized.estimate, call.user.priority, call.user.weight)
            piece.dispatcher, piece.call = dispatcher.number, call
            call.pieces.append(piece)
            if taken.issuperset(dispatcher.open()):
                taken.clear()
            self.begin(piece, taken)
            taken.add(piece.tries[0].server)

    def end(self, request, outcome, outcome_of_the_rest):
        super().end(request, outcome, outcome_of_the_rest)
        call = request.call
        outcomes = [piece.outcome for piece in call.pieces]
        answers, to_come = outcomes.count("answered"), outcomes.count(None)
        if call.ended is None and not answers < self.quorum <= answers + to_come:
            call.decider = request
            self.close(call, outcome)
            self.graph.hear_of(call)

    def close(self, call, outcome):
        call.ended, call.outcome = self.now, outcome
        for piece in call.pieces:
            self.plan(0, ABORT, piece.number, self.abort, piece)

    def abort(self, piece):
        if piece.ended is None:
            self.end(piece, "outrun", "outrun")


class Graph:
    """`tiers` are each tier's rules, with `steps` of (tier, chance). `draws` go by try, as sent."""

    def __init__(self, tiers, draws, think=None):
        # Once it has parted from lbsim it may run out of draws. It goes on, to show where.
        self.draws = defaultdict(lambda: Draws(size=1, estimate=1), enumerate(draws))
        self.think, self.now = think, Fraction(0)
        self.agenda, self.tries, self.calls, self.visits = [], [], [], {}
        self.numbers, self.batch = count(), None
        self.tiers = [Tier(self, number, rules) for number, rules in enumerate(tiers)]
        self.machines = [machine for tier in self.tiers for machine in tier.machines]

    def run(self, users, arrivals, measured):
        """Go on until all is over that was done for the first `measured` of the users' requests."""
        self.coming, self.measured = list(users), users[:measured]
        for arrival in arrivals:
            self.tiers[0].plan(arrival, ARRIVAL, 0, self.arrive)
        self.pass_time(0)
        while not self.is_over():
            steps = [step for machine in self.machines for step in machine.steps()]
            if step := min(steps + [entry[0] - self.now for entry in self.agenda]):
                self.pass_time(step)
            elif 0 in steps:
                self.pass_time(0)
            if self.agenda and (first := min(self.agenda))[0] == self.now:
                self.agenda.remove(first)
                first[-2](*first[-1])

    def is_over(self):
        return all(user.ended is not None for user in self.measured) and all(
            attempt.fate and attempt.outcome
            for attempt in self.tries
            if attempt.request.call.user.number < len(self.measured)
        )

    def pass_time(self, step):
        self.now += step
        for tier in self.tiers:
            tier.now = self.now
        self.batch = next(self.numbers)
        for machine in self.machines:
            machine.advance(step)
        self.batch = None

    def next_number(self, caller=None):
        """Calls and pieces take turns in the order of their making."""
        number = next(self.numbers)
        return (number,) if self.batch is None else (self.batch, caller.draws.rank, number)

    def arrive(self):
        if self.coming:
            user = self.coming.pop(0)
            user.arrival = self.now
            self.call(0, user, None)

    def call(self, to, user, caller):
        tier = self.tiers[to]
        self.calls.append(call := Call(tier, user, caller, self.next_number(caller), self.now))
        tier.plan(0, CALL, call.number, tier.take, call)
        return call

    def hear_of(self, call):
        """Tell the user, or the try that made it, that a call has ended."""
        if (attempt := call.caller) is None:
            call.user.ended, call.user.outcome = self.now, call.outcome
            call.tier.plan(self.think, ARRIVAL, 0, self.arrive)
            return
        self.visits[attempt].steps[-1].sort(key=lambda each: each is call)
        if call.outcome != "answered":
            self.abort_calls(attempt)
        tier = attempt.request.call.tier
        tier.plan(0, RESUME, attempt.number, tier.machines[attempt.server].resume, attempt.job)

    def abort_calls(self, attempt):
        for call in self.visits[attempt].awaited():
            call.tier.close(call, "outrun")

    def path(self, call):
        """Return the time behind an answered call, by tier and as service, wait or other."""
        attempt, tier = call.decider.winner, call.tier
        visit, times = self.visits[attempt], Counter()
        for step in filter(None, visit.steps):
            times.update(self.path(step[-1]))
        service = attempt.job.size / tier.machines[attempt.server].speed
        wait = visit.worked_until - attempt.reached - service
        other = call.ended - call.made - service - wait - sum(times.values())
        times.update({(tier.number, "service"): service, (tier.number, "wait"): wait})
        times.update({(tier.number, "other"): other})
        return times
