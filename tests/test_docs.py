"""The manual's examples run, its links lead somewhere, and its reference misses nothing."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.config.names import SETTINGS
from lbsim.config.pluggable import DEFINED
from lbsim.config.sweep import read_config
from lbsim.decide.check.expectations import read_assertions
from lbsim.model.spec_names import vocabulary
from lbsim.run.expand import resolve_points

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALKTHROUGHS = [ROOT / "README.md", *sorted((ROOT / "docs/tutorials").glob("*.md"))]
FENCE = re.compile(r"^(```|~~~)(\w*)\n(.*?)^\1$", re.S | re.M)


class Block(NamedTuple):
    language: str
    text: str
    introduction: str
    """The paragraph before it, which is empty if it directly follows another block."""

    @property
    def file(self):
        found = re.search(r"\b[Ss]ave\s[^.`]*\bas\s+`([\w.-]+)`", self.introduction)
        return found and Path(found[1])


def blocks(page):
    parts = FENCE.split(page.read_text(encoding="utf-8"))
    return [
        Block(language, text, before.strip().rpartition("\n\n")[2])
        for before, language, text in zip(parts[:-1:4], parts[2::4], parts[3::4], strict=True)
    ]


def configs(page):
    """A format file is TOML too, and is told from a config by its samples."""
    tables = [tomllib.loads(block.text) for block in blocks(page) if block.language == "toml"]
    return [table for table in tables if "samples" not in table]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def in_a_checkout(page, tmp_path, monkeypatch):
    """Work beside the experiments, and the files that the page tells its reader to save."""
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    for block in blocks(page):
        if block.file:
            block.file.write_text(block.text, encoding="utf-8")


def run_commands(script):
    """Run the lbsim commands of a shell block, and return what they print."""
    printed = ""
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("lbsim "):
            result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
            assert result.exit_code == 0, f"{line}\n{result.output}{result.exception!r}"
            printed += result.output
    return printed


def outline(output):
    """Leave out the spacing and the numbers, which may differ on another processor."""
    return re.sub(r"\s+", " ", re.sub(r"\d[\d,.]*|─+", "#", output)).strip()


def assert_shown(shown, printed):
    """A line of three dots stands for output that the page leaves out."""
    for part in re.split(r"^\.\.\.$", shown, flags=re.M):
        assert outline(part) in outline(printed), printed


@pytest.mark.examples
@each(WALKTHROUGHS)
def test_a_walkthrough_prints_what_it_shows(page, in_a_checkout, capsys):
    scope, printed, compared = {"__name__": "example"}, "", 0
    for block in blocks(page):
        if block.file:
            continue
        if block.language == "sh":
            printed = run_commands(block.text)
        elif block.language == "python":
            exec(compile(block.text, page.name, "exec"), scope)
            printed = capsys.readouterr().out
        elif block.language == "text":
            assert_shown(block.text, printed)
            compared += 1
    assert compared


@pytest.mark.examples
@each([p for p in PAGES if p not in WALKTHROUGHS and "python" in (b.language for b in blocks(p))])
def test_python_examples_run(page, in_a_checkout):
    scope = {"__name__": "example"}
    for block in blocks(page):
        if block.language == "python":
            exec(compile(block.text, page.name, "exec"), scope)
    assert any(getattr(value, "__name__", "").startswith("lbsim") for value in scope.values())


@pytest.mark.examples
@each([page for page in PAGES if page not in WALKTHROUGHS and configs(page)])
def test_configs_run(page, in_a_checkout):
    for config in configs(page):
        assert "failed" not in lbsim.sweep(config).summary["status"].tolist()


@each([page for page in PAGES if configs(page)])
def test_configs_are_valid(page, in_a_checkout):
    for table in configs(page):
        config = read_config(table)
        points = resolve_points(config)
        assert points
        assert not config.expect or read_assertions(config, points)


def anchors(page):
    """Return the anchors of a page's headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([*PAGES, *sorted(ROOT.glob("experiments/notebooks/*.ipynb"))])
def test_links_lead_to_a_file_and_a_heading(page):
    prose, broken = FENCE.sub("", page.read_text(encoding="utf-8")), []
    for link in re.findall(r"\]\((?!https?:)([^)]+)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[2:] if str(page.relative_to(ROOT)) not in readme] == []


def test_the_reference_has_every_setting_policy_and_parameter(monkeypatch):
    for key in list(DEFINED):  # Other tests' policies.
        monkeypatch.delitem(DEFINED, key)
    settings = (ROOT / "docs/reference/settings.md").read_text()
    assert [name for name in SETTINGS if f"| `{name}` |" not in settings] == []
    policies, others = (
        "".join((ROOT / f"docs/reference/{name}.md").read_text() for name in names)
        for names in (
            ("policies", "balancers"),
            ("settings", "servers", "distributions", "requests"),
        )
    )
    for setting, entries in vocabulary().items():
        text = policies if setting in ("dispatch", "discipline") else others
        for usage, _ in entries:
            assert re.search(f"`{usage.partition('(')[0]}[`(]", text), usage
            for parameter in re.findall(r"(\w+)=", usage):
                assert re.search(rf"\b{parameter}[=`]", text), usage
