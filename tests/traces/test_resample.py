import numpy as np
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import BlockResampler, TraceSpec, block_length

SQUARES = "arrival,size\n" + "".join(f"{k * k},1\n" for k in range(27))


def resampler(trace, resample, tmp_path):
    spec = TraceSpec.parse({"path": "trace.csv", "resample": resample}, tmp_path)
    return BlockResampler(trace, spec, np.random.default_rng(0)), block_length(trace, spec)


def test_blocks_run_round_a_circle_as_long_as_the_trace(load, tmp_path):
    stream, length = resampler(load(SQUARES), True, tmp_path)
    rows, gaps = stream.take(9000)
    assert length == 9
    assert (np.diff(rows.reshape(-1, 9)) % 27 == 1).all()
    by_row = dict(zip(rows.tolist(), gaps.tolist(), strict=True))
    assert sum(by_row.values()) == pytest.approx(26**2, rel=1e-12)
    assert by_row[5] == pytest.approx((25 - 16) * 26 / 27)


def test_the_long_run_rate_is_the_traces(load, tmp_path):
    gaps = resampler(load(SQUARES), 5, tmp_path)[0].take(1_000_000)[1]
    blocks = gaps.reshape(-1, 5).mean(axis=1)
    assert blocks.mean() == pytest.approx(26**2 / 27, abs=4 * blocks.std() / len(blocks) ** 0.5)


def test_the_stream_does_not_depend_on_the_chunks(load, tmp_path):
    trace = load(SQUARES)
    whole = resampler(trace, 4, tmp_path)[0].take(100)[0]
    stream = resampler(trace, 4, tmp_path)[0]
    pieces = [stream.take(count)[0] for count in (0, 1, 2, 1, 8, 0, 37, 51)]
    assert np.array_equal(np.concatenate(pieces), whole)


def test_what_cannot_be_resampled_is_refused(load, tmp_path):
    with pytest.raises(ConfigError, match="at most 13"):
        resampler(load(SQUARES), 14, tmp_path)
    with pytest.raises(ConfigError, match="different times"):
        resampler(load("arrival,size\n0,1\n0,1\n"), True, tmp_path)
