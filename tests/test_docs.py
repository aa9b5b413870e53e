"""The manual's examples run, its links lead somewhere, and its reference misses nothing."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import lbsim
from lbsim.config.names import SETTINGS
from lbsim.config.sweep import read_config
from lbsim.decide.check.expectations import read_assertions
from lbsim.engine import policy
from lbsim.model.spec_names import vocabulary
from lbsim.run.expand import resolve_points

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def in_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.chdir(tmp_path)


@pytest.mark.examples
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, in_a_checkout):
    scope = {"__name__": "example"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), scope)
    assert any(getattr(value, "__name__", "").startswith("lbsim") for value in scope.values())


@pytest.mark.examples
@pytest.mark.parametrize("page", pages_with("toml"))
def test_configs_run(page, in_a_checkout):
    for text in blocks(page, "toml"):
        assert "failed" not in lbsim.sweep(tomllib.loads(text)).summary["status"].tolist()


@pytest.mark.parametrize("page", pages_with("toml"))
def test_configs_are_valid(page, in_a_checkout):
    for text in blocks(page, "toml"):
        config = read_config(tomllib.loads(text))
        points = resolve_points(config)
        assert points
        assert not config.expect or read_assertions(config, points)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[2:] if str(page.relative_to(ROOT)) not in readme] == []


def test_the_reference_has_every_setting_policy_and_parameter(monkeypatch):
    for key in list(policy.DEFINED):  # Other tests' policies.
        monkeypatch.delitem(policy.DEFINED, key)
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
