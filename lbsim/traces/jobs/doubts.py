"""Warn where a reading rests on a default that the file gives reason to doubt."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd

from lbsim.config.errors import brief
from lbsim.traces.cells.column_words import meaning_of, stem_and_unit, words_of
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.time_columns import SERIAL_DATES, Quantity, all_within
from lbsim.traces.raw_table import Mask, fold
from lbsim.traces.spec import TraceSpec

_HTTP_WORDS = {"status", "method", "uri", "url", "path"}
_RESPONSE_WORDS = {"duration", "latency", "elapsed", "response", "request", "took"}
_FEWEST_BYTES = 100
_FEWEST_OVERTAKES = 5
_SAMPLED_ROWS = 100_000
_AT_ONCE = 0.0025


@dataclass(frozen=True)
class Doubts:
    """A mapping, with the values that it gave."""

    log: LogTable
    spec: TraceSpec
    arrival: Expression
    size: Expression
    stamps: Quantity
    sizes: Quantity
    kept: Mask
    stamp_is_known: bool
    """Whether the format says which end of the job the time marks."""

    def warnings(self) -> list[str]:
        """Return a warning for each doubt, with the setting that removes it."""
        units = list(self._units_in_names()) or list(self._bytes()) or list(self._missing_unit())
        return [
            *self._guessed_format(),
            *units,
            *self._arrival_unit(),
            *self._stamp(),
            *self._parts(),
        ]

    def _guessed_format(self) -> Iterator[str]:
        if self.log.if_mistaken and not (self.spec.size_unit and self.spec.stamp != "auto"):
            known = self.log.format
            end = "end" if known.ends else "start"
            yield (
                f"its columns look like those of {known.tool}, so {brief(self.size.text)} was "
                f"read in {self.sizes.unit or 's'} and the time as the {end} of the request; if "
                f'that is right, set format = "{known.name}", and otherwise set size_unit and '
                "stamp"
            )

    def _units_in_names(self) -> Iterator[str]:
        used, named = {}, {}
        roles = {"arrival": (self.arrival, self.stamps), "size": (self.size, self.sizes)}
        for role, (expression, quantity) in roles.items():
            used[role] = None if quantity.is_bare else quantity.unit or "s"
            if quantity.is_bare and expression.is_column:
                named[role] = stem_and_unit(expression.columns[0].name)[1]
        if len({unit or named.get(role) or "s" for role, unit in used.items()}) > 1:
            for role, unit in named.items():
                if unit not in (None, "s"):
                    yield (
                        f"{brief(roles[role][0].text)} was read as seconds, though its name says "
                        f'{unit}; set {role}_unit = "{unit}"'
                    )
        is_open = not (used["size"] or named.get("size") or any(self._bytes()))
        if self.stamps.is_epoch and self.stamps.unit != "s" and is_open:
            yield (
                f"arrivals were read as {self.stamps.unit} since 1970, and sizes as seconds; "
                "set arrival_unit and size_unit to confirm or change that"
            )

    def _bytes(self) -> Iterator[str]:
        """Doubt a column of whole numbers that is the size only because it has that name."""
        if self.spec.size or not self.sizes.is_bare or self.sizes.numbers.resolution() < 1:
            return
        names = [c.name for c in self.log.table.columns if c not in self.arrival.columns]
        rivals = [name for name in names if meaning_of(name) == "duration"]
        if self._is_named("arrival"):
            rivals = [name for name in rivals if _RESPONSE_WORDS.intersection(words_of(name))]
            is_doubtful = bool(rivals) and self.sizes.numbers.largest() >= _FEWEST_BYTES
        else:
            is_http = any(_HTTP_WORDS.intersection(words_of(name)) for name in names)
            is_doubtful = bool(rivals) or is_http or self.stamps.is_clock
        if is_doubtful and self._is_named("size"):
            other = f", or else to {' or '.join(map(brief, rivals[:3]))}" if rivals else ""
            yield (
                "the column 'size' has whole numbers, which may be bytes, and was read as seconds "
                f"of work; set size to that column to confirm it{other}"
            )

    def _missing_unit(self) -> Iterator[str]:
        is_open = self.sizes.is_bare and not stem_and_unit(self.size.columns[0].name)[1]
        is_beside_times = self.stamps.is_clock or not self._is_named("arrival")
        if is_open and is_beside_times and self._may_be_duration():
            yield (
                f"{brief(self.size.text)} has no unit, and was read as seconds; "
                "set size_unit (s, ms, us or ns) to confirm or change that"
            )

    def _arrival_unit(self) -> Iterator[str]:
        if not self.stamps.is_bare:
            return
        name = self.arrival.columns[0].name
        is_unnamed = self.arrival.is_column and not (
            self._is_named("arrival") or stem_and_unit(name)[1]
        )
        if all_within(self.stamps.numbers, *SERIAL_DATES):
            yield (
                f"{brief(self.arrival.text)} was read as seconds, but may hold a spreadsheet's "
                "serial dates; set arrival_unit to d if it does, and to s if not"
            )
        elif is_unnamed and (not self.sizes.is_bare or meaning_of(self.size.text) == "work"):
            yield (
                f"{brief(name)} has no unit, and was read as seconds; "
                "set arrival_unit (s, ms, us or ns) to confirm or change that"
            )

    def _stamp(self) -> Iterator[str]:
        meanings = {meaning_of(column.name) for column in self.arrival.columns}
        is_open = self.spec.stamp == "auto" and not self.stamp_is_known and "start" not in meanings
        is_stamp = self.arrival.is_column or self.stamps.kinds == {"date", "duration"}
        is_doubtful = self._may_be_duration() or "end" in meanings
        if is_open and is_stamp and is_doubtful and not self._is_in_order_of_ends():
            yield (
                f"{brief(self.arrival.text)} was read as the start of each job, though most logs "
                "record the end; set stamp (start or end) to confirm or change that"
            )

    def _parts(self) -> Iterator[str]:
        """Find jobs that a thread began together, though it runs one at a time."""
        name = self.log.format.thread
        if not (column := self.log.table.named(name) if name else None):
            return
        rows = np.flatnonzero(
            (self.kept & (self.sizes.numbers.values > 2 * _AT_ONCE))[:_SAMPLED_ROWS]
        )
        names = np.array(list(islice(chain.from_iterable(column.labels()), _SAMPLED_ROWS)), object)
        threads, starts = pd.factorize(names[rows])[0], self.stamps.numbers.values[rows]
        order = np.lexsort((starts, threads))
        together = (np.diff(threads[order]) == 0) & (np.diff(starts[order]) < _AT_ONCE)
        if (together := together & (names[rows][order][1:] != "")).sum() > 0.01 * len(rows):
            place = self.log.table.place(int(rows[order][1:][together].min()))
            yield (
                f"some jobs start together in one thread (first at {place}), so some may be "
                "sub-requests of others and be counted twice; use where to keep only the parent "
                "requests or only the sub-requests"
            )

    def _may_be_duration(self) -> bool:
        if not self.size.is_column or self._is_named("size"):
            return False
        meaning = meaning_of(self.size.columns[0].name)
        is_logged = self.stamps.is_clock or not self._is_named("arrival")
        return meaning == "duration" or (meaning not in ("work", "count") and is_logged)

    def _is_in_order_of_ends(self) -> bool:
        """Find the proof that stamps are starts: they are out of order, and their ends are not."""
        rows = np.flatnonzero(self.kept)[:_SAMPLED_ROWS]
        stamps = self.stamps.numbers.values[rows]
        ends = stamps + self.sizes.numbers.values[rows]
        falls = [np.count_nonzero(np.diff(times) < 0) for times in (stamps, ends)]
        return bool(falls[0] >= _FEWEST_OVERTAKES and 10 * falls[1] < falls[0])

    def _is_named(self, role: str) -> bool:
        expression = self.arrival if role == "arrival" else self.size
        return expression.is_column and fold(expression.columns[0].name) == role
