"""The dispatchers: each chooses servers by its policy, and is told what its view shows."""

from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.balancing.view import Servers
from lbsim.engine.job import Job
from lbsim.jit import Native, uniform_at


class Balancer(Native):
    """All dispatchers, each with its own copy of the policy."""

    switches = ("split", "sorted", "scored", "replies", "idles")

    def __init__(self, policies: list[Dispatch], servers: Servers, seed: int) -> None:
        self.servers = servers
        self.split = len(policies) > 1
        if self.split:
            self.policies = policies
        else:
            self.only_policy = policies[0]
        self.sorted, self.scored = servers.sorted, servers.scored
        self.replies = policies[0].defines("reply")
        self.idles = policies[0].defines("idle")
        self.seed = seed

    def choose(self, job: Job) -> int:
        """Give a job to a dispatcher, and return the server that it picks, brought up to date."""
        if self.split:
            job.dispatcher = int(uniform_at(self.seed, job.number) * self.servers.dispatchers)
            self.servers.turn_to(job.dispatcher)
        server = int(self.policy(self.servers.dispatcher).choose(self.servers, job))
        self.servers.look_at(server)
        return server

    def refresh(self, before_arrival: bool) -> None:
        """Bring the view up to now. Only a stale one needs it."""

    def see_admitted(self, server: int, job: Job) -> None:
        """Learn that the job just dispatched has joined its server."""
        if self.servers.note(server, job, 1):
            self.reindex(server)

    def see_event(self, server: int, job: Job, has_left: bool) -> None:
        """Learn of an event at a server, at which a job may have left."""
        servers = self.servers
        if self.split:
            servers.turn_to(job.dispatcher)
        if servers.note(server, job, -1 if has_left else 0):
            self.reindex(server)
            if self.idles and has_left and servers.seen_length(server) < servers.cores:
                self.announce(server)
        if self.replies and has_left:
            if self.split:
                servers.turn_to(job.dispatcher)
            response = servers.cluster.now - job.arrived
            self.policy(servers.dispatcher).reply(servers, server, job, response)

    def survey(self, is_start: bool) -> None:
        """Score every server anew and, at the start, announce every core as idle."""
        if self.scored:
            for view in range(self.servers.views):
                self.servers.turn_to(view)
                for server in range(self.servers.count):
                    self.reindex(server)
        if self.idles and is_start:
            for server in range(self.servers.count):
                self.announce_all(server)

    def policy(self, dispatcher: int) -> Dispatch:
        return self.policies[dispatcher] if self.split else self.only_policy

    def reindex(self, server: int) -> None:
        servers = self.servers
        if self.sorted:
            servers.by_length[servers.view_index].set(server, servers.seen_length(server))
        if self.scored:
            score = self.policy(servers.view_index).score(servers, server)
            servers.by_score[servers.view_index].set(server, score)

    def announce(self, server: int) -> None:
        """Tell one of the dispatchers that read the current view about a free core."""
        if self.split and self.servers.views == 1:
            self.servers.turn_to(int(self.servers.uniform() * self.servers.dispatchers))
        self.policy(self.servers.dispatcher).idle(self.servers, server)

    def announce_all(self, server: int) -> None:
        for view in range(self.servers.views):
            self.servers.turn_to(view)
            for _ in range(self.servers.cores - self.servers.seen_length(server)):
                self.announce(server)
