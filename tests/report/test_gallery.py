"""The notebooks run, and the gallery, the experiments and the figures agree."""

import json
import re
import runpy
from pathlib import Path

import pytest

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("experiments/notebooks/*.ipynb"))


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_tables_and_figures(path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=path.parent, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert {"image/png", "text/html"} <= {kind for o in outputs for kind in o.get("data", ())}
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]


def test_notebooks_are_kept_without_outputs():
    cells = [cell for path in NOTEBOOKS for cell in json.loads(path.read_bytes())["cells"]]
    assert cells
    assert not any(cell.get("outputs") for cell in cells)


def test_every_figure_has_an_experiment_and_a_place_in_the_gallery(repository):
    drawn = set(runpy.run_path(str(repository / "figures/draw.py"))["FIGURES"])
    gallery = (repository / "docs/reference/experiments.md").read_text(encoding="utf-8")
    assert drawn == {path.stem for path in repository.glob("figures/*.png")}
    assert drawn == set(re.findall(r"\.\./figures/([\w-]+)\.png", gallery))
    assert drawn <= {path.stem for path in repository.glob("experiments/*.toml")}
