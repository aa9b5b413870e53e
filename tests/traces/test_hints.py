"""lbsim asks, or warns, wherever a file does not say what its columns mean."""

import re

import pytest

from lbsim.config.errors import ConfigError

DATES = [f"2025-03-14T10:00:0{second}" for second in ("1.250", "3.000", "4.100")]
RIGHT = [0, 0.5, 3], [0.25, 1.5, 0.1]
MS = [250, 1500, 100]
COMBINED = '192.0.2.1 - - [14/Mar/2025:10:00:0{} +0000] "GET / HTTP/1.1" 200 5 "-" "a" {}\n'


def csv(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def asked(load, text, **keys):
    with pytest.raises(ConfigError) as error:
        load(text, **keys)
    return str(error.value)


def hinted(message):
    return dict(re.findall(r'(\w+) = "(.*?)"', message))


def jobs(trace):
    return pytest.approx(trace.arrival.tolist(), abs=1e-4), trace.size.tolist()


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        (csv(time=DATES, latency=MS, status=[200, 500, 200]), {"size_unit": "ms", "stamp": "end"}),
        (csv(ts=DATES, size=[900, 20, 70], duration=MS), {"size_unit": "ms", "stamp": "end"}),
        (csv(time=DATES, took_ms=MS, id=[3, 1, 2]), {"stamp": "end"}),
        (csv(time=DATES, took=[f"{ms}ms" for ms in MS]), {"stamp": "end"}),
        (csv(finished=DATES, elapsed=MS), {"size_unit": "ms"}),
        (csv(start=[0, 500, 3000], service_ms=MS), {"arrival_unit": "ms"}),
        (csv(start=[45730 + s / 86400 for s in RIGHT[0]], took_ms=MS), {"arrival_unit": "d"}),
        (csv(time=DATES, x=MS).partition("\n")[2], {"size_unit": "ms", "stamp": "end"}),
    ],
    ids=range(8),
)
def test_a_hint_warns_until_its_questions_are_answered(load, text, answers):
    message = asked(load, text)
    keys = hinted(message)
    for key in answers:
        assert f"set {key} " in message
        others = {other: value for other, value in answers.items() if other != key}
        assert any(f"set {key}" in warning for warning in load(text, **keys, **others).warnings)
    trace = load(text, **keys, **answers)
    assert (jobs(trace), trace.warnings) == (RIGHT, ())


def test_several_candidates_are_listed_and_none_is_chosen(load):
    message = asked(load, csv(time=DATES, seen=DATES, duration=MS, upstream_latency=[7, 9, 8]))
    assert hinted(message) == {}
    assert "duration (250, 1500, 100) or upstream_latency (7, 9, 8)" in message
    assert re.search(r"time could be time \(2025.* or seen \(2025", message)


def test_a_column_that_few_rows_have_is_not_suggested(load):
    message = asked(load, csv(time=DATES, duration=["", "", 1], latency=MS))
    assert hinted(message)["size"] == "latency"
    assert "in only 1 of the first 3 rows" in message


def test_bytes_are_never_the_size_in_silence(load):
    text = csv(time=DATES, size=[900, 20, 70], status=[200] * 3)
    assert "may be bytes" in load(text, **hinted(asked(load, text))).warnings[0]
    assert load(text, arrival="time", size="size").warnings == ()
    assert "size" not in hinted(asked(load, text.replace("size", "bytes")))
    assert "'latency'" in load(csv(arrival=[0, 1, 2], size=[900, 20, 70], latency=MS)).warnings[0]


def test_stamps_in_the_order_of_their_ends_are_starts(load):
    starts = [1741946400 + end - took for end, took in zip(range(20), [1, 5] * 10, strict=True)]
    text = csv(time=starts, duration_s=[1, 5] * 10)
    assert load(text, arrival="time", size="duration_s").warnings == ()


def test_a_list_inside_one_object_is_the_table(load):
    text = (
        '{"total": 2, "result": {"rows": [{"arrival": 0, "size": 1}, {"arrival": 2, "size": 3}]}}'
    )
    assert load(text).size.tolist() == [1, 3]


def test_a_guess_at_a_format_says_so_and_gives_way(load):
    text = csv(time=DATES, status=[200] * 3, request_time=RIGHT[1])
    guessed = load(text)
    confirmed = load(text, **hinted(guessed.warnings[0]))
    assert (jobs(guessed), jobs(confirmed), confirmed.warnings) == (RIGHT, RIGHT, ())
    by_hand = load(text, arrival="time", size="request_time")
    assert (by_hand.format_name, by_hand.arrival.tolist()) == ("csv", [0, 1.75, 2.85])
    whole = csv(time=DATES, status=[200] * 3, request_time=MS)
    assert "set size_unit" in asked(load, whole)


def test_a_w3c_log_of_an_unknown_server_is_asked_for_its_unit(load):
    text = "#Fields: date time cs-method time-taken\n2025-03-14 10:00:01 GET 250\n"
    assert "set size_unit" in asked(load, text)


def test_the_first_of_several_times_is_taken_only_if_it_is_the_largest(load):
    text = COMBINED.format(1, "0.250 0.252") + COMBINED.format(3, "1.500 0.500, 0.900 .")
    trace = load(text)
    assert (trace.size.tolist(), "extra1" in trace.warnings[0]) == ([0.25, 1.5], True)
    assert load(text, size="extra1").warnings == ()


def test_an_unknown_label_is_asked_about(load):
    text = COMBINED.format(1, "D=250000") + COMBINED.format(3, "D=1500000")
    assert "D (250000, 1500000)" in asked(load, text)
    assert "set stamp" in load(text, size="D", size_unit="us").warnings[0]


def test_several_services_are_told_apart_by_the_hint(load):
    line = "1.2.3.4:5 [14/Mar/2025:10:00:0{}.000] in {} 1/0/{} 41 -- 2/2/1/1/0 0/0\n"
    rows = [(1, "db/a", 5), (2, "web/a", 7), (3, "web/b", 9)]
    text = "".join(line.format(*row) for row in rows)
    trace = load(text, **hinted(load(text).warnings[0]))
    assert (trace.size.tolist(), trace.server_names) == ([0.007, 0.009], ("web/a", "web/b"))
    assert trace.warnings == ()


def test_a_mapping_by_hand_reads_a_known_format_as_it_did(load):
    rows = [f'{{"start_time":"{t}Z","duration":250,"upstream_host":"a"}}' for t in DATES]
    trace = load("\n".join(rows), arrival="start_time", size="duration / 1000")
    assert trace.size.tolist() == [0.25] * 3
    text = COMBINED.format(1, "0.250") + COMBINED.format(3, "1.500")
    assert load(text, arrival="field4", size=11, stamp="start").size.tolist() == [0.25, 1.5]


def test_a_table_that_quotes_a_log_is_a_table(load):
    text = "arrival\tsize\tline\n" + "".join(f"{k}\t2\t{COMBINED.format(k, '0.250')}" for k in "12")
    assert load(text).size.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2025-03-14 10:00:00.120 UTC [40] LOG:  checkpoint starting\n", "log_min_duration"),
        ("JobID|Elapsed\n1|00:10:00\n", "sacct -X -P"),
        ("#Software: Microsoft IIS\n#Fields: date time\n2025-03-14 10:00:01\n", "Time Taken"),
        ('[2025-03-14T10:00:01.000Z] "GET / HTTP/1.1" - "curl"\n', "%DURATION%"),
    ],
)
def test_advice_is_for_the_tool_that_wrote_the_file(load, text, advice):
    assert advice in asked(load, text)


def test_a_time_with_its_own_unit_is_not_taken_for_nginxs(load):
    text = COMBINED.format(1, "250.000 ms") + COMBINED.format(3, "1500.000 ms")
    assert "extra1 (250.000 ms, 1500.000 ms)" in asked(load, text)
    assert load(text, size="extra1").size.tolist() == [0.25, 1.5]


def test_a_status_code_is_not_suggested(load):
    assert hinted(asked(load, csv(time=DATES, response=[304, 200, 404]))) == {"arrival": "time"}
