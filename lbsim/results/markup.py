"""Writes a table of text and rounded numbers as Markdown, LaTeX or HTML."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lbsim.results.rounding import Rounded

_SIGNS = "†‡§¶"
_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "{}$&#_%"},
    **{sign: f"${sign}$" for sign in "<>|"},
    # After the end of a row, LaTeX would take these for its options.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{'"': "''", "`": r"\textasciigrave{}", "µ": r"$\mu$", "±": r"$\pm$"},
    **{"†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}", "¶": r"\P{}"},
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Cell:
    """Text, a number, or both, as in `< 0.01`. Each of its notes is printed below the table."""

    text: str = ""
    number: Rounded | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Grid:
    """The first `labels` columns say what a row is about, and the others hold numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int
    caption: str

    @property
    def marks(self) -> dict[str, str]:
        """The sign of each note."""
        notes = dict.fromkeys(note for row in self.rows for cell in row for note in cell.notes)
        return {note: _SIGNS[k % 4] * (1 + k // 4) for k, note in enumerate(notes)}

    def written(
        self, escape: Callable[[str], str], number: Callable[[Rounded], str], raised: str = "{}"
    ) -> tuple[list[list[str]], list[str]]:
        """Return the headings and the rows as text, and the sentences that go below them."""
        marks = self.marks

        def text(words: str) -> str:
            return escape("".join(c if c.isprintable() else repr(c)[1:-1] for c in words))

        def write(cell: Cell) -> str:
            parts = filter(None, (text(cell.text), cell.number and number(cell.number)))
            signs = ",".join(escape(marks[note]) for note in cell.notes)
            return " ".join(parts) + (signs and raised.format(signs))

        lines = [list(map(text, self.headings)), *(list(map(write, row)) for row in self.rows)]
        below = [self.caption, *(f"{sign} {note}" for note, sign in marks.items())]
        return lines, [text(sentence) for sentence in below if sentence]


class Markup(str):
    """Text to paste into a document, which a notebook shows as it will look or else as it is."""

    _html: str | None = None

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self._html


def markdown(grid: Grid) -> Markup:
    """Return a table with pipes, as GitHub, Jupyter and Pandoc read it."""
    lines, below = grid.written(_for_markdown, _plain_number, " {}")
    head, *rows = _padded(lines, grid.labels)
    rule = [
        ":" + "-" * (len(text) - 1) if at < grid.labels else "-" * (len(text) - 1) + ":"
        for at, text in enumerate(head)
    ]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in (head, rule, *rows))
    found = Markup(table + "".join(f"\n{sentence}\n" for sentence in below))
    found._html = _html(grid)
    return found


def latex(grid: Grid) -> Markup:
    """Return a `tabular` for the package booktabs, and its notes."""
    lines, below = grid.written(_for_latex, _latex_number, r"\textsuperscript{{{}}}")
    head, *rows = (f"{' & '.join(cells)} \\\\" for cells in _padded(lines, grid.labels))
    columns = "l" * grid.labels + "r" * (len(grid.headings) - grid.labels)
    body = [r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    parts = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{columns}}}", *body]
    parts += [r"\end{tabular}", *(rf"\par{{\footnotesize {sentence}}}" for sentence in below)]
    return Markup("\n".join(parts) + "\n")


def _html(grid: Grid) -> str:
    (head, *rows), below = grid.written(html.escape, _plain_number, "<sup>{}</sup>")

    def line(tag: str, cells: list[str]) -> str:
        sides = ("left" if at < grid.labels else "right" for at in range(len(cells)))
        each = map(f'<{tag} style="text-align: {{}}">{{}}</{tag}>'.format, sides, cells)
        return f"<tr>{''.join(each)}</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', head)}</thead><tbody>{body}</tbody></table>"
    # The classes keep Jupyter from reading a `$` in a name as mathematics.
    notes = f"<small>{'<br>'.join(below)}</small>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def _padded(lines: list[list[str]], labels: int) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    return [
        [(str.ljust if at < labels else str.rjust)(text, widths[at]) for at, text in enumerate(row)]
        for row in lines
    ]


def _for_markdown(text: str) -> str:
    # An underscore within a word, and a `<` or a `>` before a space, mean nothing.
    return re.sub(r"[\\`*\[\]|$~^&@]|<(?! |$)|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _for_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_IN_LATEX.get(sign, sign) for sign in text))


def _plain_number(number: Rounded) -> str:
    return _joined(number, " ± ", " × 10" + str(number.power).translate(_RAISED))  # noqa: RUF001


def _latex_number(number: Rounded) -> str:
    text = _joined(number, r" \pm ", rf" \times 10^{{{number.power}}}")
    return f"${text.replace(',', '{,}')}$"


def _joined(number: Rounded, plus_or_minus: str, power: str) -> str:
    text = plus_or_minus.join(filter(None, (number.value, number.half_width)))
    if not number.power:
        return text
    return (f"({text})" if number.half_width else text) + power
