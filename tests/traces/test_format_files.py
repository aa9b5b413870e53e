"""Every format file reads its own samples, and a user can add one."""

import tomllib
from pathlib import Path

import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, load_trace
from lbsim.traces.formats.catalog import built_in_formats
from lbsim.traces.formats.format import Format

SAMPLES = [
    pytest.param(name, sample, id=f"{name}-{number}")
    for name, known in built_in_formats().items()
    for number, sample in enumerate(known.samples, 1)
]


def test_every_format_has_a_sample():
    assert {case.values[0] for case in SAMPLES} == built_in_formats().keys()


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(("name", "sample"), SAMPLES)
def test_a_sample_gives_its_jobs(load, name, sample, is_named):
    trace = load(sample.text, "log", **sample.keys, **({"format": name} if is_named else {}))
    assert trace.format_name == name
    assert (tuple(trace.arrival), tuple(trace.size)) == (sample.arrival, sample.size)
    codes = () if trace.server is None else trace.server
    assert tuple((*trace.server_names, "")[code] for code in codes) == sample.server
    assert trace.size_is_response == built_in_formats()[name].response_times


MANUAL = "".join(
    (Path(__file__).parents[2] / f"docs/reference/{page}.md").read_text(encoding="utf-8")
    for page in ("log-formats", "format-files")
)
OWN = MANUAL.split("~~~")[1].removeprefix("toml")
SHOP = tomllib.loads(OWN)["samples"][0]["text"]


def test_the_manual_lists_every_format_and_key():
    assert [
        name for name in [*built_in_formats(), *Format.model_fields] if f"`{name}`" not in MANUAL
    ] == ["name"]


def test_a_users_format_and_an_edit_to_it(load, tmp_path):
    (tmp_path / "shop.toml").write_text(OWN)
    trace = load(SHOP, format="shop.toml")
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 0.5], [0.25, 1.5])
    assert (trace.format_name, trace.server_names) == ("shop", ("a", "b"))
    assert trace.warnings == ("skipped 1 row for a health check (line 2)",)
    (tmp_path / "shop.toml").write_text(OWN.replace('"ms"', '"us"'))
    again = load_trace(TraceSpec.parse({"path": "trace.csv", "format": "shop.toml"}, tmp_path))
    assert again.size.tolist() == [0.00025, 0.0015]


def test_a_users_format_for_nested_json(load, tmp_path):
    (tmp_path / "own.toml").write_text('records = ["a.b"]\nstarts = "t"\nsize = "d"')
    trace = load('{"a": [{"b": [{"t": 1, "d": 2}]}, {"b": [{"t": 4, "d": 3}]}]}', format="own.toml")
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 3], [2, 3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ends =", "end =", "unknown key 'end'; did you mean 'ends'"),
        ("reason =", "raeson =", "did you mean 'reason'"),
        ('"ms"', '"weeks"', "unknown unit"),
        ("tool =", "tool", "not TOML"),
        ("(?P<end>", "((?P<end>", "not a regular expression"),
        ("kind == 'ping'", "kind === 1", "cannot read"),
        ("kind == 'ping'", "knid == 'ping'", "did you mean 'kind'"),
        ('size = "took"', 'size = "tok"', "did you mean 'took'"),
        ("^(?P<end>", "^(.|..)+(?<!!)$(?P<end>", "takes too long"),
    ],
)
def test_a_faulty_format_is_refused(load, tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr("lbsim.traces.formats.patterns._SECONDS_A_BLOCK", 0.05)
    (tmp_path / "shop.toml").write_text(OWN.replace(old, new))
    with pytest.raises(ConfigError, match=message):
        load(SHOP.replace("\n", " " * 40 + "!\n") + "#", format="shop.toml")


@pytest.mark.parametrize(
    ("name", "message"), [("ngnix", "did you mean 'nginx'"), ("no.toml", "no.toml: there is no")]
)
def test_an_unknown_format(load, name, message):
    with pytest.raises(ConfigError, match=message):
        load(SHOP, format=name)
