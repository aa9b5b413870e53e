"""Every setting, in one line each. `lbsim run` makes its flags from this, with no heavy import."""

SETTINGS = {
    "servers": "number of servers, each with its own queue",
    "cores": (
        "how many jobs a server can run at once; a list of values is repeated over the servers"
    ),
    "speeds": (
        "how fast each core is, so that speed 2 halves a job's time; a list of values is repeated "
        "over the servers"
    ),
    "capacity": (
        "the most jobs that a server holds, waiting or in service; further jobs are dropped (a "
        "number, or a list repeated over the servers)"
    ),
    "slowdowns": (
        "periods in which servers run slowly, as a list of tables such as [{servers=[0], factor=4}]"
    ),
    "outages": "periods in which servers refuse requests, hang or pause, as a list of tables",
    "cache": (
        "a cache of request keys at each server, where a hit makes the job smaller, such as "
        "lru(size=100, hit=0.1)"
    ),
    "dispatch": "the load-balancing policy, which picks a server for each job; see `lbsim list`",
    "discipline": "the scheduling policy, which orders the jobs at a server; see `lbsim list`",
    "dispatchers": "number of load balancers, each of which decides on its own",
    "dispatcher_shares": (
        "each balancer's share of the traffic, as a list; by default the shares are equal"
    ),
    "view": (
        "what a balancer knows of the queues: fresh (the true state), local (only its own jobs) "
        "or stale(period=) (a periodic snapshot)"
    ),
    "load": (
        "offered load, where 1 is full capacity: arrival rate x mean size / total speed of all "
        "cores"
    ),
    "arrival_rate": (
        "how many jobs arrive per unit of time in the whole system, such as 50 or 3000/s; use it "
        "instead of load"
    ),
    "surges": "periods in which jobs arrive faster, as a list of tables",
    "users": (
        "number of users in a closed system, who each wait for one answer before they ask again; "
        "use it instead of load"
    ),
    "think": (
        "how long a user waits between an answer and the next request: a distribution, a mean "
        "time, or 0"
    ),
    "arrivals": (
        "the arrival process: poisson, mmpp, diurnal, batch, or a distribution of interarrival "
        "times"
    ),
    "sizes": (
        "the distribution of job sizes (service times); a time such as 20ms means an exponential "
        "with that mean"
    ),
    "estimates": "the error in the job sizes that policies see, such as lognormal(sigma=0.5)",
    "classes": "classes of jobs with their own shares, sizes or priorities, as a list of tables",
    "keys": (
        "the distribution of request keys, for hashing policies and caches, such as "
        "zipf(count=1000, s=1)"
    ),
    "trace": "a log or a table of real jobs to replay",
    "timeout": "the deadline of a whole request, including its retries",
    "try_timeout": "the deadline of a single try, after which the request may be retried",
    "patience": "how long a try may wait in a queue before it fails: a time or a distribution",
    "cancel": (
        "when a server discards a try that its client has given up on: never, queued (only if it "
        "has not started) or always"
    ),
    "error_rate": "the probability that a try is served but ends in an error",
    "retries": "how many times a request is retried after an error, a drop or a try's timeout",
    "retry_elsewhere": "make retries avoid the servers already tried",
    "backoff": "the wait before a retry: a time, a distribution or jitter(base=, cap=)",
    "retry_budget": "a policy that limits retries and hedges: tokens, grpc or envoy",
    "hedge": (
        "send a copy of an unanswered request to another server after this delay, which may be a "
        "percentile such as p95"
    ),
    "try_sizes": (
        "whether all tries of a request have the same size (same), or each draws a new one (fresh)"
    ),
    "network": "one-way delay between balancer and server: a time or a distribution",
    "health": "how balancers detect and eject unhealthy servers: checks, nginx or envoy-outliers",
    "slow_start": (
        "the time over which a server that has come back ramps up to its full share of the traffic"
    ),
    "max_conns": (
        "the most tries that a balancer has in flight at one server; the rest wait in the balancer"
    ),
    "subset": "how many of the servers each balancer sends to",
    "fanout": (
        "split each request into this many pieces, which go to different servers and each draw "
        "their own size"
    ),
    "quorum": "how many of a fan-out's pieces must be answered; by default, all of them",
    "threads": (
        "the most requests in progress at a server, including those that are waiting for calls to "
        "other tiers"
    ),
    "tiers": "pools of servers that call one another, as a list of tables",
    "jobs": "how many jobs to measure in each replication; by default, as many as precision needs",
    "until": (
        "in a run with an incident, the time until which arriving jobs are measured; use it "
        "instead of jobs"
    ),
    "warmup": (
        "how many jobs to discard at the start of each replication; by default this is chosen "
        "from the data"
    ),
    "replications": "number of independent runs of each point",
    "objective": "the metric that ranks the policies and sets the run's length, as in p99_response",
    "precision": (
        "run until the 95% confidence interval of the objective (or mean_response) is within this "
        "fraction of its value, such as 0.01"
    ),
    "max_jobs": "the most jobs, over all replications, that a run may use to reach the precision",
    "seed": "the seed of all random streams",
    "variance_reduction": "narrow the intervals with control variates, where that is valid",
    "slo": (
        "a response-time target, such as 200ms; the results then include the share of jobs that "
        "miss it"
    ),
    "percentiles": "further percentiles to report, as a list: 75, 99.99 or p95_wait",
    "metrics": "metrics of your own: names of functions of a job, from the files in plugins",
    "timeline": "number of time windows in the timeline table; 0 for none",
    "record_jobs": "record every measured job, one row each",
    "memory_limit": "how many gigabytes the jobs in the system may take in one replication",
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
