"""What the report says above each figure: a title, and how to read it."""

CAPTIONS = {
    "overview": (
        "All points side by side",
        "Each line is one point of the sweep, and each panel is one metric.",
    ),
    "ratio": (
        "Each policy relative to the first",
        "The {metric} of each policy is divided by that of the first policy in the config.",
    ),
    "heatmap": ("{Metric} over two settings", "Each cell is one point of the sweep."),
    "classes": ("Classes of job", "This is the mean response time of each class."),
    "timeline": (
        "Over time",
        "Requests are grouped by the time at which they arrived. Any incident is shaded.",
    ),
    "tails": (
        "Queue lengths",
        "A curve gives the share of servers that hold at least k jobs, so lower is better.",
    ),
    "latency": (
        "Response-time distribution",
        "A curve gives the share of responses that take longer than each time. It crosses 0.01 at "
        "the 99th percentile.",
    ),
    "slowdown": (
        "Slowdown by job size",
        "Slowdown is a job's response time divided by the time that it would take on an idle core.",
    ),
    "servers": (
        "Utilization of each server",
        "This is the share of time for which each server's cores are busy.",
    ),
    "try_share": (
        "Tries at each server",
        "A server that fails quickly looks idle to a balancer, and so it can attract more tries.",
    ),
    "server_failures": (
        "Failures at each server",
        "This is the share of each server's tries that failed.",
    ),
    "gantt": (
        "The first jobs",
        "Each row is one job. A line shows it waiting, and a bar shows it running.",
    ),
    "graph": (
        "Tiers and their calls",
        "Each box is a tier, and is shaded in proportion to how busy its cores are.",
    ),
    "time_spent": (
        "Where the time goes",
        "Each bar divides the response time among the tiers. Of parallel calls, it counts only the "
        "one that the request waited for longest.",
    ),
}
OF_A_METRIC = ("{Metric}", "")
