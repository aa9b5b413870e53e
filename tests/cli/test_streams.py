import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full")


def lbsim_with(redirection, *arguments, **options):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, "-m", "lbsim"]
    return subprocess.run([*command, *arguments], stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    ("redirection", "reason"), [(">/dev/full", "No space left on device"), (">&-", "it is closed")]
)
def test_lost_output_gets_one_line(redirection, reason):
    result = lbsim_with(redirection, "--help")
    assert result.returncode == 2
    assert result.stderr.startswith(f"Error: cannot write to standard output ({reason})")
    assert result.stderr.count("\n") == 1


def test_the_exit_code_tells_even_if_the_message_is_lost_too():
    assert lbsim_with(">/dev/full 2>&1", "--version").returncode == 2


def test_a_reader_that_has_left_gets_no_message():
    reading, writing = os.pipe()
    os.close(reading)
    result = lbsim_with("", "--help", stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (1, "")


def test_a_command_still_writes_its_files(tmp_path):
    config, junit = tmp_path / "a.toml", tmp_path / "junit.xml"
    config.write_text(
        'load = 0.5\njobs = 100\nwarmup = 0\n[[expect]]\nmetric = "utilization"\nbelow = 2'
    )
    result = lbsim_with(">/dev/full", "check", config, "--verbose", "--junit", junit)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "<testcase" in junit.read_text()
