"""Read the attributes of some XML elements as rows. A DTD, and so any entity, is refused."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.format import Format
from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.decompress import LONGEST_ROW
from lbsim.traces.read.named_rows import NamedRow, gather

_DEEPEST = 100
# JMeter saves responses with control characters that XML 1.0 does not allow.
_FORBIDDEN = re.compile(
    r"&#(?:x0*+(?:1?[\da-f]|d[89a-f]..|fff[ef])?|0*+(?:[12]?\d|3[01])?);|[\x01-\x08\x0b-\x1f]",
    re.IGNORECASE,
)


def is_xml(head: str) -> bool:
    """Tell whether a file starts as XML or HTML does."""
    return bool(re.match(r"\s*+<(?:\?xml|!DOCTYPE|!--|html|[A-Za-z][^<>]*+>\s*+<)", head))


def has_elements(head: str, known: Format) -> bool:
    """Tell whether the start of a file holds one of a format's elements."""
    return any(re.search(rf"<{re.escape(name)}\s", head) for name in known.elements)


def read_xml(blocks: Iterable[str], known: Format) -> Table:
    """Gather a format's elements, each with its `depth` among them and its parent's attributes."""
    parser: Any = create_parser(forbid_dtd=True)
    handler = _Handler(known, parser)
    parser.setContentHandler(handler)
    warnings = []

    def rows() -> Iterator[NamedRow]:
        silent = 0
        for number, block in enumerate(blocks):
            handler.has_moved = False
            parser.feed(_FORBIDDEN.sub(" ", block if number else _declaration_first(block)))
            silent = 0 if handler.has_moved else silent + len(block)
            if silent > LONGEST_ROW:
                raise ConfigError(f"line {parser.getLineNumber()} starts a tag of over 16 MB")
            yield from handler.rows
            handler.rows.clear()
        try:
            parser.close()
        except SAXParseException:
            warnings.append("its XML is cut short, so the last jobs may be missing")
        yield from handler.rows

    try:
        table = gather(rows(), TableBuilder(), "xml")
    except DefusedXmlException:
        raise ConfigError("its XML has a DOCTYPE, which is not read; remove that") from None
    except SAXParseException as error:
        problem = f"line {error.getLineNumber()} is not valid XML ({error.getMessage()})"
        raise ConfigError(f"{problem}; fix or remove it") from None
    table.warnings += warnings
    return table


def _declaration_first(block: str) -> str:
    """Drop the declaration, which must not follow an empty line; the text is decoded already."""
    return re.sub(r"^(\s*+)<\?xml[^>]*+>", r"\1", block)


class _Handler(ContentHandler):
    def __init__(self, known: Format, parser: Any) -> None:
        super().__init__()
        self._known = known
        self._parser = parser
        self._depth = 0
        self._parents: list[dict[str, str]] = []
        self.rows: list[NamedRow] = []
        self.has_moved = False

    def startElement(self, name: str, attrs: Any) -> None:  # noqa: N802
        self.has_moved = True
        self._depth += 1
        line = self._parser.getLineNumber()
        if self._depth > _DEEPEST:
            raise ConfigError(f"line {line} is nested over {_DEEPEST} deep; save it as CSV")
        if name in self._known.elements:
            row = dict(attrs.items())
            if self._parents:
                row |= self._parents[-1]
            row["depth"] = str(len(self._parents))
            self.rows.append((line, row))
            inherited = (key for key in self._known.inherited if key in row)
            self._parents.append({f"parent.{key}": row[key][:200] for key in inherited})

    def endElement(self, name: str) -> None:  # noqa: N802
        self._depth -= 1
        if name in self._known.elements:
            self._parents.pop()

    def characters(self, content: str) -> None:
        self.has_moved = True
