"""Plug-ins written against the release. Do not edit them to make a test pass.

Between them they use every hook, and every member of `system`, `servers`, `server` and `job`.
What they read decides where or when jobs run, so a changed meaning shows in the results. Random
numbers are only checked for their range, as another sample is no break.
"""

import math

import numpy as np

from lbsim.plugin import Discipline, Dispatch, Field, MinTree, Order, Ranked, either, uniform_at


def job_facts(job):
    numbers = job.number + 2 * job.job_class + 3 * job.priority + 5 * job.key
    return job.estimate + job.attained + 0.7 * job.arrival + 0.3 * job.weight + 0.11 * numbers


def fraction(value):
    """Spread a value over [0, 1), so that a small change in it shows."""
    return (value * math.pi * 10) % 1.0


class Omnivore(Dispatch):
    """Picks a server by a hash of all that a dispatcher can know."""

    switches = ("listens",)
    listens: bool = True
    salt: float = Field(0.0, ge=0)

    def check(self, system):
        if system.servers < 2:
            raise ValueError("it needs two servers")

    def setup(self, system):
        sizes, estimates = system.estimate_sample()
        assert len(sizes) == len(estimates) > 0
        assert 0 <= system.rng().random() < 1
        facts = [system.servers, system.cores, *system.speeds, system.sizes.mean]
        facts += [system.exact_estimates, *system.class_weights, system.has_keys]
        facts += [len(system.view), system.dispatchers, system.dispatcher]
        self.known = self.salt + sum(fact * math.sqrt(k + 2) for k, fact in enumerate(facts))
        self.heard = system.shared("heard", lambda: np.zeros(1))
        self.responses = MinTree(np.arange(system.servers) + 0.5)

    def score(self, servers, server):
        return servers.length(server) + 0.01 * server

    def reply(self, servers, server, job, response):
        self.responses.set(server, response)
        self.heard[0] += job.estimate

    def idle(self, servers, server):
        self.heard[0] += server + 1

    def choose(self, servers, job):
        assert 0 <= servers.random() < servers.count
        assert 0 <= uniform_at(1, job.number) < 1
        seen = self.known + job_facts(job) + servers.now + servers.total + servers.cores
        seen += servers.dispatcher + servers.dispatchers + servers.best()
        seen += servers.length(servers.shortest())
        for server in range(servers.count):
            seen += (server + 1) * (servers.length(server) + servers.work(server))
            seen += servers.speed(server)
        seen += either(servers.work_score(0) < servers.work_score(1), 0.25, 0.5)
        if self.listens:
            seen += self.heard[0] + self.responses.least + self.responses.pick(servers.uniform())
        return int(fraction(seen) * servers.count)

    def routing(self, system):
        return None

    def shares(self, system):
        return None

    def looks_at_work(self):
        return True


class Slices(Discipline):
    """Takes turns, with slices whose lengths are a hash of the server's facts."""

    name = "odd-slices"

    def arrive(self, server, job):
        server.append(job)
        self.serve(server)

    def expire(self, server, job):
        server.append(job)
        self.serve(server)

    def depart(self, server, job):
        self.serve(server)

    def serve(self, server):
        if server.free_cores and server.queued:
            job = server.popleft()
            assert 0 <= server.luck(job) == server.luck(job) < 1
            counts = server.index + 2 * server.cores + 3 * server.length + server.speed
            # Times count for little, or rounding errors would grow from slice to slice.
            times = 0.01 * (server.now + server.elapsed + job_facts(job))
            server.start_slice(job, 0.3 + fraction(counts) + times, 0.01)

    def overhead(self, system):
        return 0.01


class Booked(Discipline):
    def arrive(self, server, job):
        server.book(job)

    def order(self, system):
        return Order.FCFS

    def runs_to_completion(self):
        return True


class Deadline(Ranked):
    slack: float = 5.0
    preemptive = True

    def rank(self, job):
        return job.arrival + self.slack * job.estimate


class Grudges(Discipline):
    """Preempts by a rank that the ranks and weights of finished jobs add to."""

    def arrive(self, server, job):
        rank = job.estimate
        if server.first_remembered < job.estimate:
            rank += server.first_remembered + server.forget()
        server.push(job, rank)
        if server.free_cores == 0 and server.first_rank < server.running(0).rank:
            loser = server.running(0)
            server.stop(loser)
            server.push(loser, loser.rank + loser.attained)
        if server.free_cores:
            server.start(server.pop())

    def depart(self, server, job):
        server.remember(job)
        if server.queued:
            server.start(server.pop())


class Newcomers(Discipline):
    """The jobs with the least service share the server."""

    def arrive(self, server, job):
        if server.level > 0:
            server.park()
        server.share(job, 2.0)
        self.watch(server)

    def depart(self, server, job):
        if server.length and not server.sharing:
            server.unpark()
        self.watch(server)

    def alarm(self, server):
        server.unpark()
        self.watch(server)

    def watch(self, server):
        weight = 2.0 * max(server.sharing, 1)
        server.set_alarm((server.parked_level - server.level) * weight / server.speed)


class OneQueue(Dispatch):
    pools = True

    def choose(self, servers, job):
        return 0
