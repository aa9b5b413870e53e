import pytest

from lbsim.traces import TraceSpec, forget_traces, load_trace


@pytest.fixture
def load(tmp_path):
    """Write text or bytes to a file and load it as a trace."""

    def write_and_load(content, name="trace.csv", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trace(TraceSpec.parse({"path": name, **keys}, tmp_path))

    yield write_and_load
    forget_traces()
