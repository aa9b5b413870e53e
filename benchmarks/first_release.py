"""Takes the first release out of git, so that a benchmark can run it beside today's code."""

import os
import subprocess
from pathlib import Path

COMMIT = "82807ea"


def unpack(folder: Path) -> dict[str, str] | None:
    """Unpack the release, and return the environment in which Python imports it."""
    repository = Path(__file__).parents[1]
    command = ["git", "-C", str(repository), "archive", COMMIT, "lbsim", "policies"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        print(f"git cannot give commit {COMMIT}, so nothing is measured against it")
        return None
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", str(folder)], input=archive.stdout, check=True)
    (folder / "policies").rename(folder / "lbsim_policies")
    return os.environ | {"PYTHONPATH": str(folder)}
