"""Every setting, in one line each. `lbsim run` makes its flags from this, with no heavy import."""

SETTINGS = {
    "servers": "number of servers, each with its own queue",
    "cores": "jobs that a server runs at once; a list is repeated to fill the servers",
    "speeds": "work a core does in a unit of time; a list is repeated to fill the servers",
    "capacity": "most jobs at a server, those in service included; more are dropped; may be a list",
    "slowdowns": "servers that run slow for a time, as a list of tables",
    "outages": "servers that refuse, hang or pause for a time, as a list of tables",
    "cache": "keys that each server keeps, which make their jobs smaller: lru(size=, hit=)",
    "dispatch": "the policy that picks a server",
    "discipline": "the policy that orders a server's jobs",
    "dispatchers": "number of independent balancers",
    "dispatcher_shares": "each balancer's share of the traffic, as a list; left out, equal",
    "view": "what balancers see: fresh, local or stale(period=)",
    "load": "arrival rate x mean size / total speed of all cores",
    "arrival_rate": "jobs in a unit of time, for the whole system: a number, or as in 3000/s",
    "surges": "times at which jobs arrive faster, as a list of tables",
    "users": "number of users of a closed system, in place of load",
    "think": "think time of a closed system: a distribution, a mean time, or 0",
    "arrivals": "poisson, mmpp, diurnal, batch, or any distribution as the gaps",
    "sizes": "the distribution of job sizes, or the mean of an exponential, as in 20ms",
    "estimates": "how the sizes that policies see differ from the true ones",
    "classes": "kinds of job, as a list of tables",
    "keys": "request keys for hashing policies: zipf(count=, s=)",
    "trace": "a file of real jobs to replay",
    "timeout": "the time after which a request fails, all its tries included",
    "try_timeout": "the time after which one try fails, and may be retried",
    "patience": "how long a try waits to start before it fails: a time or a distribution",
    "cancel": "which tries that nobody waits for a server discards: never, queued or always",
    "error_rate": "the chance that a try fails after its service",
    "retries": "further tries after one that failed, was dropped or timed out",
    "retry_elsewhere": "make retries avoid the servers already tried",
    "backoff": "the wait before a retry: a time, a distribution or jitter(base=, cap=)",
    "retry_budget": "a limit on retries and hedges: tokens, grpc or envoy",
    "hedge": "a delay, or a percentile such as p95, after which a copy goes to another server",
    "try_sizes": "same, or fresh to draw each try's size anew",
    "network": "one-way delay between balancer and server: a time or a distribution",
    "health": "how balancers eject bad servers: checks, nginx or envoy-outliers",
    "slow_start": "the time over which a returning server's share grows",
    "max_conns": "most tries that a balancer keeps at one server; the rest wait in the balancer",
    "subset": "how many servers each balancer knows",
    "fanout": "how many distinct servers each request is sent to, each piece with its own size",
    "quorum": "how many pieces must be answered; left out, all",
    "threads": "most requests in progress at a server, those that wait for calls included",
    "tiers": "pools of servers that call one another, as a list of tables",
    "jobs": "measured jobs in each replication; left out, found from precision",
    "until": "the time for which an episode's measured jobs arrive, in place of jobs",
    "warmup": "jobs left out at the start of each replication; left out, found from the data",
    "replications": "independent runs of each point",
    "objective": "the metric that ranks the policies and sets the run's length, as in p99_response",
    "precision": "wanted 95% half-width of the objective (or mean_response), over its value",
    "max_jobs": "most jobs that an automatic run may grow to, over all replications",
    "seed": "the seed of all random streams",
    "variance_reduction": "use control variates where they are valid",
    "slo": "a response time, as in 200ms; adds slo_miss_rate",
    "percentiles": "further percentiles to report, as a list: 75, 99.99 or p95_wait",
    "metrics": "metrics of your own: names of functions of a job, from the files in plugins",
    "timeline": "number of time windows in the timeline table; 0 for none",
    "record_jobs": "keep one row for each measured job",
    "memory_limit": "gigabytes that the jobs present in one replication may take",
    "plugins": "Python files that define policies or metrics",
}

LIST_SETTINGS = (
    "dispatcher_shares",
    "speeds",
    "slowdowns",
    "outages",
    "surges",
    "classes",
    "tiers",
    "percentiles",
    "metrics",
    "plugins",
)
"""Settings for which a list is one value."""

_OF_THE_RUN = (
    "load arrival_rate surges users think arrivals estimates classes keys trace tiers jobs until "
    "warmup replications precision max_jobs seed variance_reduction slo timeline record_jobs "
    "objective percentiles metrics memory_limit plugins"
)
TIER_SETTINGS = tuple(name for name in SETTINGS if name not in _OF_THE_RUN.split())
"""Settings that a tier may have for itself. What it leaves out comes from the top level."""

DISTRIBUTION_SETTINGS = ("sizes", "think")
"""Settings for which a bare time is the mean of an exponential."""
