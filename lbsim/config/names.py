"""Every setting, in one line each. `lbsim run` makes its flags from this, with no heavy import."""

SETTINGS = {
    "servers": "number of servers, each with its own queue",
    "cores": "jobs that a server runs at once",
    "speeds": "work a core does in a unit of time; a list is repeated to fill the servers",
    "capacity": "most jobs at a server, those in service included; more are dropped",
    "slowdowns": "servers that run slow for a time, as a list of tables",
    "dispatch": "the policy that picks a server",
    "discipline": "the policy that orders a server's jobs",
    "dispatchers": "number of independent balancers",
    "view": "what balancers see: fresh, local or stale(period=)",
    "load": "arrival rate x mean size / total speed of all cores",
    "arrival_rate": "jobs in a unit of time, for the whole system: a number, or as in 3000/s",
    "users": "number of users of a closed system, in place of load",
    "think": "think time of a closed system: a distribution, a mean time, or 0",
    "arrivals": "poisson, mmpp, diurnal, batch, or any distribution as the gaps",
    "sizes": "the distribution of job sizes, or the mean of an exponential, as in 20ms",
    "estimates": "how the sizes that policies see differ from the true ones",
    "classes": "kinds of job, as a list of tables",
    "keys": "request keys for hashing policies: zipf(count=, s=)",
    "trace": "a file of real jobs to replay",
    "jobs": "measured jobs in each replication; left out, found from precision",
    "warmup": "jobs left out at the start of each replication; left out, found from the data",
    "replications": "independent runs of each point",
    "precision": "wanted 95% half-width of mean_response, over its value",
    "max_jobs": "most jobs that an automatic run may grow to, over all replications",
    "seed": "the seed of all random streams",
    "variance_reduction": "use control variates where they are valid",
    "slo": "a response time, as in 200ms; adds slo_miss_rate",
    "timeline": "number of time windows in the timeline table; 0 for none",
    "record_jobs": "keep one row for each measured job",
    "memory_limit": "gigabytes that the jobs present in one replication may take",
    "plugins": "Python files that define policies",
}

LIST_SETTINGS = ("speeds", "slowdowns", "classes", "plugins")
"""Settings for which a list is one value."""

DISTRIBUTION_SETTINGS = ("sizes", "think")
"""Settings for which a bare time is the mean of an exponential."""
