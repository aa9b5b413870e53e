"""A slow, obvious simulator in exact fractions, which the kernels must match job by job.

At every step it works out each job's rate from the discipline's definition, and moves to the next
moment at which anything changes. It shares no code and no data structure with lbsim.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction

RANKS = {
    "fcfs": lambda job: job.number,
    "lcfs": lambda job: -job.number,
    "sjf": lambda job: job.estimate,
    "psjf": lambda job: job.estimate,
    "srpt": lambda job: job.estimate - job.attained,
    "priority": lambda job: job.priority,
}


@dataclass(eq=False)
class Job:
    number: int
    arrival: Fraction
    size: Fraction
    estimate: Fraction
    priority: int = 1
    weight: Fraction = Fraction(1)
    attained: Fraction = Fraction(0)
    finish: Fraction | None = None
    fate: int | None = None
    lengths_seen: list = field(default_factory=list)
    work_seen: list = field(default_factory=list)
    service: list = field(default_factory=list)  # Each step's start, end and share of a core.


class Server:
    """Holds jobs; subclasses say at what share of a core each one runs."""

    def __init__(self, cores):
        self.cores = cores
        self.jobs = []

    def add(self, job):
        self.jobs.append(job)

    def cancel(self, job):
        self.jobs.remove(job)

    def until_change(self):
        """Return the amounts of one core's work after which the shares change by themselves."""
        return []

    def advance(self, work):
        for job, share in self.shares().items():
            job.attained += share * work

    def settle(self):
        """Remove and return the jobs that have finished."""
        done = [job for job in self.jobs if job.attained == job.size]
        self.jobs = [job for job in self.jobs if job not in done]
        return done


class Ranked(Server):
    def __init__(self, cores, rank, preemptive):
        super().__init__(cores)
        self.key = lambda job: (rank(job), job.number)
        self.preemptive = preemptive
        self.running = []

    def shares(self):
        kept = [] if self.preemptive else [job for job in self.running if job in self.jobs]
        waiting = sorted((job for job in self.jobs if job not in kept), key=self.key)
        self.running = (kept + waiting)[: self.cores]
        return dict.fromkeys(self.running, Fraction(1))


class Ps(Server):
    def shares(self):
        total = sum(job.weight for job in self.jobs)
        return {job: min(Fraction(1), self.cores * job.weight / total) for job in self.jobs}


class Las(Server):
    def shares(self):
        least = min((job.attained for job in self.jobs), default=0)
        group = [job for job in self.jobs if job.attained == least]
        return {job: Fraction(1, len(group)) for job in group}

    def until_change(self):
        group = list(self.shares())
        others = [job for job in self.jobs if job not in group]
        return [(job.attained - group[0].attained) * len(group) for job in others]


class Soap(Server):
    """`piece(job)` gives a job's rank, its slope, and the age at which that piece ends."""

    def __init__(self, cores, piece):
        super().__init__(cores)
        self.given = piece
        self.peaks = {}  # For each job that has risen to the brink of a drop, its rank there.

    def piece(self, job):
        return (self.peaks[job], 0, job.attained) if job in self.peaks else self.given(job)

    def cancel(self, job):
        super().cancel(job)
        self.peaks.pop(job, None)
        self.settle()

    def advance(self, work):
        for job, share in self.shares().items():
            rank, slope, _ = self.piece(job)
            job.attained += share * work
            reached = rank + slope * share * work
            if slope > 0 and job.attained < job.size and self.given(job)[0] < reached:
                self.peaks[job] = reached

    def settle(self):
        done = super().settle()
        while over := self.peaks.keys() & self.shares().keys():
            self.peaks = {job: rank for job, rank in self.peaks.items() if job not in over}
        return done

    def shares(self):
        shares, cores = {}, Fraction(self.cores)
        pieces = {job: self.piece(job) for job in self.jobs}
        for rank in sorted({piece[0] for piece in pieces.values()}):
            tied = [job for job in self.jobs if pieces[job][0] == rank]
            for job in tied:
                if pieces[job][1] <= 0 and cores:
                    shares[job], cores = Fraction(1), cores - 1
            # The rest rise at one pace, but for those that a whole core cannot keep up.
            rising = sorted((job for job in tied if pieces[job][1] > 0), key=lambda j: pieces[j][1])
            for place, job in enumerate(rising):
                if cores:
                    pace = cores / sum(1 / Fraction(pieces[other][1]) for other in rising[place:])
                    shares[job] = min(Fraction(1), pace / pieces[job][1])
                    cores -= shares[job]
        return shares

    def until_change(self):
        shares = self.shares()
        pieces = {job: self.piece(job) for job in self.jobs}
        ends = [(pieces[job][2] - job.attained) / share for job, share in shares.items()]
        lines = [(rank, slope * shares.get(job, 0)) for job, (rank, slope, _) in pieces.items()]
        return ends + [
            (high - low) / (fast - slow)
            for low, fast in lines
            for high, slow in lines
            if low < high and fast > slow
        ]


def gittins_piece(values, chances, age):
    """The least expected work for each completion, over all sizes at which to give up."""
    left = [(value, chance) for value, chance in zip(values, chances, strict=True) if value > age]
    alive = sum(chance for _, chance in left)
    lines = []
    for stop, _ in left:
        work = sum(chance * (min(value, stop) - age) for value, chance in left)
        done = sum(chance for value, chance in left if value <= stop)
        lines.append((work / done, -alive / done))
    return (*min(lines), min(left)[0])


def boosted_arrival(job, gamma):
    return job.arrival - math.log(1 / (1 - math.exp(-gamma * job.estimate))) / gamma


class LimitedPs(Server):
    def __init__(self, cores, limit):
        super().__init__(cores)
        self.limit = limit

    def shares(self):
        inside = self.jobs[: self.limit]
        total = sum(job.weight for job in inside)
        return {job: min(Fraction(1), self.cores * job.weight / total) for job in inside}


class Nudge(Server):
    """`jobs` is the line, with those in service first."""

    def __init__(self, cores, small, large, huge):
        super().__init__(cores)
        self.small, self.large, self.huge = small, large, huge
        self.last_number = None

    def add(self, job):
        ahead = self.jobs[-1] if len(self.jobs) > self.cores else None
        is_large = ahead and self.large <= ahead.estimate < self.huge
        is_next = ahead and ahead.number == self.last_number
        self.last_number = job.number
        if job.estimate < self.small and is_large and is_next:
            self.jobs.insert(-1, job)
        else:
            self.jobs.append(job)

    def shares(self):
        return dict.fromkeys(self.jobs[: self.cores], Fraction(1))


class Psbs(Server):
    def __init__(self, cores):
        super().__init__(cores)
        self.virtual = {}

    def add(self, job):
        super().add(job)
        self.virtual[job] = job.estimate

    def cancel(self, job):
        super().cancel(job)
        self.virtual.pop(job, None)

    def shares(self):
        late = [job for job in self.jobs if job not in self.virtual]
        if late or not self.jobs:
            return {job: job.weight / sum(other.weight for other in late) for job in late}
        first = min(self.jobs, key=lambda job: (self.virtual[job] / job.weight, job.number))
        return {first: Fraction(1)}

    def until_change(self):
        total = sum(job.weight for job in self.virtual)
        return [left * total / job.weight for job, left in self.virtual.items()]

    def advance(self, work):
        super().advance(work)
        total = sum(job.weight for job in self.virtual)
        left = {job: left - work * job.weight / total for job, left in self.virtual.items()}
        self.virtual = {job: amount for job, amount in left.items() if amount > 0}


class RoundRobin(Server):
    def __init__(self, cores, quantum, switch_cost):
        super().__init__(cores)
        self.quantum, self.switch_cost = quantum, switch_cost
        self.line = []
        self.turns = {}  # For each running job: the switch left, then the quantum left.

    def add(self, job):
        super().add(job)
        if len(self.turns) < self.cores:
            self.turns[job] = [0, self.quantum]
        else:
            self.line.append(job)

    def cancel(self, job):
        super().cancel(job)
        if job in self.line:
            self.line.remove(job)
        elif self.turns.pop(job) and self.line:
            self.turns[self.line.pop(0)] = [self.switch_cost, self.quantum]

    def shares(self):
        return {job: Fraction(1) for job, (switch, _) in self.turns.items() if switch == 0}

    def until_change(self):
        return [switch or quantum for switch, quantum in self.turns.values()]

    def advance(self, work):
        super().advance(work)
        for turn in self.turns.values():
            turn[0 if turn[0] else 1] -= work

    def settle(self):
        done = super().settle()
        for job in sorted(self.turns, key=lambda job: job.number):
            if job in done or self.turns[job][1] == 0:
                del self.turns[job]
                self.line += [] if job in done else [job]
                if self.line:
                    following = self.line.pop(0)
                    self.turns[following] = [
                        0 if following is job else self.switch_cost,
                        self.quantum,
                    ]
        return done


def make_server(cores, speed, name, preemptive=False, quantum=1, switch_cost=0, **more):
    if name == "soap":
        return Soap(cores, more["piece"])
    if name == "boost":
        return Ranked(cores, lambda job: boosted_arrival(job, more["gamma"]), preemptive)
    if name == "nudge":
        return Nudge(cores, more["small"], more["large"], more.get("huge", math.inf))
    if "limit" in more:
        return LimitedPs(cores, more["limit"])
    if name in RANKS:
        return Ranked(cores, RANKS[name], preemptive or name in ("psjf", "srpt"))
    if name == "round-robin":
        return RoundRobin(cores, Fraction(quantum) * speed, Fraction(switch_cost) * speed)
    return {"ps": Ps, "las": Las, "psbs": Psbs}[name](cores)


def run(jobs, choices, discipline, speeds=(1,), cores=1, capacity=None):
    """Send job k to server `choices[k]`. Set each job's finish, and what it saw on arrival.

    Return the time that the servers together spent at each queue length.
    """
    speeds = [Fraction(speed) for speed in speeds]
    servers = [make_server(cores, speed, **discipline) for speed in speeds]
    coming, now, time_at_length = list(jobs), jobs[0].arrival, {}
    while coming or any(server.jobs for server in servers):
        steps = [coming[0].arrival - now] if coming else []
        for server, speed in zip(servers, speeds, strict=True):
            ends = [(job.size - job.attained) / share for job, share in server.shares().items()]
            steps += [work / speed for work in ends + server.until_change()]
        step = min(steps)
        now += step
        for server, speed in zip(servers, speeds, strict=True):
            time_at_length[len(server.jobs)] = time_at_length.get(len(server.jobs), 0) + step
            for job, share in server.shares().items():
                job.service.append((now - step, now, share))
            server.advance(step * speed)
            for job in server.settle():
                job.finish = now
            server.shares()  # Freed cores are filled before anyone arrives.
        if coming and coming[0].arrival == now:
            job = coming.pop(0)
            job.lengths_seen = [len(server.jobs) for server in servers]
            job.work_seen = [
                sum(other.estimate - other.attained for other in server.jobs) / (cores * speed)
                for server, speed in zip(servers, speeds, strict=True)
            ]
            if capacity is None or job.lengths_seen[choices[job.number]] < capacity:
                servers[choices[job.number]].add(job)
    return time_at_length
