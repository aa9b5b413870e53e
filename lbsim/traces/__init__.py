"""Real workloads: logs and tables, read as jobs."""

from lbsim.traces.load import empirical_sizes, forget_traces, load_trace
from lbsim.traces.prepare import Prepared, prepare_trace
from lbsim.traces.resample import BlockResampler, block_length, resampled
from lbsim.traces.spec import TraceSpec
from lbsim.traces.spread import Spread
from lbsim.traces.trace import Trace

__all__ = [
    "BlockResampler",
    "Prepared",
    "Spread",
    "Trace",
    "TraceSpec",
    "block_length",
    "empirical_sizes",
    "forget_traces",
    "load_trace",
    "prepare_trace",
    "resampled",
]
