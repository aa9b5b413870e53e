"""Real workloads: logs and tables, read as jobs."""

from lbsim.traces.load import empirical_sizes, forget_traces, load_trace
from lbsim.traces.resample import BlockResampler, block_length
from lbsim.traces.spec import TraceSpec
from lbsim.traces.trace import Trace

__all__ = [
    "BlockResampler",
    "Trace",
    "TraceSpec",
    "block_length",
    "empirical_sizes",
    "forget_traces",
    "load_trace",
]
