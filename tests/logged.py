"""Access logs of simulated servers, from a simple simulator that shares nothing with lbsim."""

import numpy as np
import pandas as pd

SIZES = {
    "exponential": lambda rng, count: rng.exponential(1, count),
    "lognormal": lambda rng, count: rng.lognormal(-1.125, 1.5, count),
    "narrow": lambda rng, count: rng.uniform(0.9, 1.1, count),
}


class Server:
    def __init__(self, discipline, cores, speed, ends):
        self.shares, self.cores, self.speed, self.ends = discipline == "ps", cores, speed, ends
        self.now, self.left = 0.0, {}

    def advance(self, time):
        while self.left:
            running = list(self.left)[: None if self.shares else self.cores]
            rate = self.speed * min(1, self.cores / len(running))
            first = min(running, key=self.left.get)
            step = min(self.left[first] / rate, time - self.now)
            is_done = step < time - self.now
            for job in running:
                self.left[job] -= step * rate
            self.now += step
            if not is_done:
                break
            self.ends[first] = self.now
            del self.left[first]
        self.now = time


def serve(arrivals, sizes, discipline="fcfs", cores=1, speeds=(1,), balancer="least", rng=None):
    """Return each job's server and end."""
    ends, chosen = np.zeros(len(sizes)), np.zeros(len(sizes), int)
    servers = [Server(discipline, cores, speed, ends) for speed in speeds]
    for job, (arrival, size) in enumerate(zip(arrivals.tolist(), sizes.tolist(), strict=True)):
        turn = [(job + step) % len(servers) for step in range(len(servers))]
        if balancer != "least":
            turn = [rng.integers(len(servers)) if balancer == "random" else turn[0]]
        for place in turn:
            servers[place].advance(arrival)
        chosen[job] = min(turn, key=lambda place: len(servers[place].left))
        servers[chosen[job]].left[job] = size
    for server in servers:
        server.advance(np.inf)
    return chosen, ends


def access_log(
    discipline="fcfs",
    cores=1,
    speeds=(1, 1, 1, 1),
    *,
    load=0.8,
    jobs=4000,
    mean=0.05,
    sizes="exponential",
    balancer="least",
    jitter=0.0003,
    tick=0.001,
    drift=0.0,
    seed=0,
):
    """Return a log as a proxy writes it: in order of ends, with network delays, and rounded.

    The column `work` is the truth. `drift` makes it swing by that share, twice in the log.
    """
    rng = np.random.default_rng(seed)
    reached = rng.exponential(mean / (load * cores * sum(speeds)), jobs).cumsum()
    work = mean * SIZES[sizes](rng, jobs) * (1 + drift * np.sin(np.linspace(0, 4 * np.pi, jobs)))
    chosen, ends = serve(reached, work, discipline, cores, speeds, balancer, rng)
    starts, ends = reached - rng.exponential(jitter, jobs), ends + rng.exponential(jitter, jobs)
    ticks = np.floor(starts / tick).astype(int)
    log = pd.DataFrame(
        {
            "arrival": pd.Timestamp("2024-03-01") + pd.to_timedelta(ticks * round(tick * 1e9)),
            "size": np.maximum(np.round(ends - starts, 3), 0.001),
            "server": [f"s{place}" for place in chosen],
            "work": work,
        }
    )
    return log.iloc[np.argsort(ends)].reset_index(drop=True)
