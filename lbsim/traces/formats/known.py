"""What the columns of known formats mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

SWF_FIELDS = (
    *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory"),
    *("requested_processors", "requested_time", "requested_memory", "status", "user", "group"),
    *("executable", "queue", "partition", "preceding_job", "think_time"),
)
# Open XDMoD tells its users to run `sacct --noheader` with these fields.
XDMOD_FIELDS = (
    *("jobid", "jobidraw", "cluster", "partition", "qos", "account", "group", "gid", "user", "uid"),
    *("submit", "eligible", "start", "end", "elapsed", "exitcode", "state", "nnodes", "ncpus"),
    *("reqcpus", "reqmem", "reqtres", "alloctres", "timelimit", "nodelist", "jobname"),
)
_REQUEST = r'"(?P<method>[^ "]*+) ?(?P<path>[^ "]*+)'
_QUOTED = r'(?:[^"\\]|\\.)*+'
_SECONDS = r"\d{1,6}\.\d{3}\b"


@dataclass(frozen=True)
class NotAJob:
    """Rows of a format that must not be replayed, told by the text of one column."""

    reason: str
    column: str
    holds: Callable[[str], bool]


@dataclass(frozen=True)
class Format:
    """A format's columns for each role, best first, and the units of its plain numbers."""

    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    not_jobs: tuple[NotAJob, ...] = ()
    pattern: str = ""
    logged_after: str = ""
    """The column by which the time stamp follows the arrival."""
    logs_responses: bool = False
    """Whether its durations are response times, which hold queueing."""
    advice: str = ""
    """What to do if no row is usable."""


FORMATS = {
    "swf": Format(
        {"arrival": ("submit_time",), "size": ("run_time",), "estimate": ("requested_time",)},
        {"submit_time": "s"},
        (
            NotAJob("for a part of a job", "status", lambda cell: cell in ("2", "3", "4")),
            NotAJob("with no time", "submit_time", lambda cell: cell == "-1"),
        ),
    ),
    "sacct": Format(
        {
            "arrival": ("submit",),
            "size": ("elapsed", "elapsedraw", "end - start"),
            "estimate": ("timelimit", "timelimitraw"),
        },
        dict.fromkeys(("elapsed", "timelimit", "totalcpu", "cputime"), "s")
        | {"timelimitraw": "min"},
        (
            NotAJob("for a job step", "jobid", lambda cell: "." in cell),
            NotAJob("for a job step", "jobidraw", lambda cell: "." in cell),
            NotAJob(
                "for an unfinished job", "state", lambda cell: cell in ("RUNNING", "SUSPENDED")
            ),
            NotAJob("for an unfinished job", "end", lambda cell: cell == "Unknown"),
        ),
    ),
    "jmeter": Format(
        {"arrival": ("timestamp",), "size": ("elapsed",)},
        dict.fromkeys(("timestamp", "elapsed", "latency", "connect", "idletime"), "ms"),
        (
            NotAJob(
                "for a transaction that sums other rows",
                "responsemessage",
                lambda cell: cell.startswith("Number of samples"),
            ),
        ),
        logs_responses=True,
    ),
    "envoy": Format(
        {"arrival": ("start_time",), "size": ("duration",), "server": ("upstream_host",)},
        dict.fromkeys(("duration", "upstream_service_time"), "ms"),
        pattern=rf'^\[(?P<start_time>\d{{4}}-[^\]]++)\] {_REQUEST}[^"]*+" (?P<status>\d++) '
        # Istio adds three fields after the flags.
        r'(?P<flags>\S++) (?:\S++ \S++ "[^"]*+" )?(?P<bytes_received>\d++) (?P<bytes_sent>\d++) '
        r'(?P<duration>\d++|-) (?P<upstream_service_time>\d++|-) "(?P<forwarded_for>[^"]*+)" '
        r'"(?P<user_agent>.*?)" "(?P<request_id>[^"]*+)" "(?P<authority>[^"]*+)" '
        r'"(?P<upstream_host>[^"]*+)"',
        logs_responses=True,
    ),
    "haproxy": Format(
        {"arrival": ("request_date",), "size": ("ta",)},
        dict.fromkeys(("t_request", "tw", "tc", "tr", "ta"), "ms"),
        pattern=r"(?<!\S)(?P<client>\S+):\d++ \[(?P<request_date>\d\d/\w{3}/[^\]]++)\] "
        r"(?P<frontend>\S++) (?P<backend>[^ /]++)/(?P<server>\S++) (?P<t_request>-?\d++)/"
        r"(?P<Tw>-?\d++)/(?P<Tc>-?\d++)/(?P<Tr>-?\d++)/\+?(?P<Ta>-?\d++) (?P<status>-?\d++) "
        rf'\+?(?P<bytes>\d++) \S++ \S++ (?P<termination_state>\S++)[^"]*+(?:{_REQUEST})?',
        logs_responses=True,
    ),
    "nginx": Format(
        {
            "arrival": ("msec", "time_local"),
            "size": ("request_time",),
            "server": ("upstream_addr",),
        },
        {"request_time": "s"},
        pattern=r"^(?P<remote_addr>\S++) \S++ (?P<remote_user>\S++) \[(?P<time_local>[^\]]++)\] "
        rf'{_REQUEST}{_QUOTED}" (?P<status>\d++) (?P<body_bytes_sent>\d++|-) '
        rf'"(?P<referer>{_QUOTED})" "(?P<user_agent>{_QUOTED})"'
        r'(?=(?:.*? msec[=:]"?(?P<msec>\d++\.\d++))?)'
        r'(?=(?:.*? (?:ua|upstream|upstream_addr)[=:]"?(?P<upstream_addr>[^ ",]++))?)'
        rf'(?:(?:.*? (?:rt|request_time)[=:]"?|.*? "?)(?P<request_time>{_SECONDS})(?!\.))?',
        logged_after="request_time",
        logs_responses=True,
        advice="add $request_time to the end of NGINX's log_format",
    ),
}
