"""Turns the report's figures into files, in this process and in helpers at once."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg

from lbsim.report.page.arrangement import Part, arrange
from lbsim.report.page.figures import PageFigure
from lbsim.results.results import Results
from lbsim.results.tables import TABLES
from lbsim.run.parallel.helper_process import Helper, HelperError
from lbsim.run.parallel.helpers import share

_DPI = 120
# Without dates, the same results give the same bytes.
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MOST_ROWS_SENT = 500_000
"""Larger tables are not copied to helpers."""


@dataclass(frozen=True)
class Picture:
    """A figure's files by format, its width in inches, and its tiles in the PNG's pixels."""

    files: dict[str, bytes]
    inches: float
    tiles: list[list[Part]]
    is_column: bool
    """Whether it has several panels, all one below another."""


def pictures(
    results: Results,
    figures: Sequence[PageFigure],
    formats: Sequence[str],
    helpers: Sequence[Helper],
) -> list[Picture]:
    """Draw each of the results' figures, as PNG and in any other `formats`."""
    style = {name: value for name, value in dict.items(matplotlib.rcParams) if name != "backend"}
    libraries = _libraries()

    def enlist(helper: Helper) -> Callable[[PageFigure], Picture]:
        if helper.call(_adopt, style) != libraries:
            raise HelperError
        return lambda figure: helper.call(_picture, figure, formats)

    if sum(len(getattr(results, name)) for name in TABLES) > _MOST_ROWS_SENT:
        helpers = ()
    return list(share(figures, lambda figure: _picture(figure, formats), helpers, enlist))


def _adopt(style: Any) -> object:
    """In a helper: draw as the caller would."""
    matplotlib.rcParams.update(style)
    return _libraries()


def _libraries() -> object:
    return matplotlib.__version__, len(font_manager.fontManager.ttflist)


def _picture(page_figure: PageFigure, formats: Sequence[str]) -> Picture:
    figure, files = page_figure.draw(), {}
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still readable in the page's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.set_dpi(_DPI)
        # Text is measured by the renderer of the canvas, which a bare figure would make anew.
        FigureCanvasAgg(figure)
        tiles = arrange(figure)
        for kind in dict.fromkeys(["png", *formats]):
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=_DPI, metadata=_UNDATED[kind])
            files[kind] = content.getvalue()
    is_column = len(figure.axes) > 1 and len({axes.bbox.x0 for axes in figure.axes}) == 1
    return Picture(files, figure.get_figwidth(), tiles, is_column)
