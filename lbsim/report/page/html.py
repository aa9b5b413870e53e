"""report.html: one file, with its figures inside, that needs no network."""

import base64
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from lbsim.report.notes import request_notes
from lbsim.report.page import points_table
from lbsim.report.page.figures import page_figures
from lbsim.report.page.headline import answer
from lbsim.report.page.pictures import pictures
from lbsim.report.page.ranking import ranking
from lbsim.report.tiers import has_graph
from lbsim.report.wording import value_text
from lbsim.results.results import Results
from lbsim.results.tables import asked_metrics
from lbsim.run.parallel.helper_process import Helper
from lbsim.version import __version__


def report_files(
    results: Results, formats: Sequence[str] = (), helpers: Sequence[Helper] = ()
) -> dict[str, bytes]:
    """Return report.html and figures/* by relative path: PNG, and any other `formats`."""
    made: dict[str, bytes] = {}
    figures, chosen = [], list(page_figures(results))
    for figure, picture in zip(chosen, pictures(results, chosen, formats, helpers), strict=True):
        made |= {f"figures/{figure.name}.{kind}": file for kind, file in picture.files.items()}
        inline = base64.b64encode(picture.files["png"]).decode()
        figures.append((figure, picture, inline))
    tables = {"Every point": (results.summary, results.axes)}
    if len(results.classes):
        tables["Every class"] = (results.classes, (*results.axes, "class"))
    if has_graph(results):
        tables["Every tier"] = (results.tiers, (*results.axes, "tier"))
    cautions, asked = points_table.cautions(results), asked_metrics(results)
    page = jinja2.Template(_asset("page.html"), autoescape=True, trim_blocks=True).render(
        title=results.title or "lbsim report",
        version=__version__,
        counts=results.summary["status"].value_counts().to_dict(),
        answer=answer(results),
        ranking=ranking(results),
        request_notes=request_notes(results),
        input_warnings=cautions[: len(results.warnings)],
        cautions=cautions[len(results.warnings) :],
        assumptions=list(map(value_text, results.assumptions)),
        figures=[entry for entry in figures if not entry[0].is_folded],
        folded=[entry for entry in figures if entry[0].is_folded],
        tables=[
            (
                name,
                points_table.columns(table, names, results.units, asked),
                table["status"].tolist(),
            )
            for name, (table, names) in tables.items()
        ],
        sources=sorted(set(results.summary.get("theory_source", ())) - {""}),
        config=results.config,
        in_seconds=results.units.in_seconds,
        style=_asset("page.css"),
        script=_asset("page.js"),
    )
    return {"report.html": page.encode(errors="backslashreplace"), **made}


def _asset(name: str) -> str:
    return files("lbsim.report.page").joinpath(name).read_text(encoding="utf-8")
