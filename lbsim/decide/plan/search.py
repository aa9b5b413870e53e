"""Finds where a noisy test turns from missing to meeting, taking it to turn only once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from lbsim.decide.plan.targets import Side

_FINEST = 2e-4
_DIGITS = 5
_MOST_PUT_OFF = 3


@dataclass
class Search:
    """A bisection with three outcomes. It closes in on the unsure stretch from both sides."""

    test: Callable[[float], Side]
    worst: float
    best: float
    """The ends of the range: the least and the most likely to meet the target."""
    is_whole: bool
    glance: Callable[[float], Side | None] | None = None
    """A quick form of `test`, which returns None if it cannot tell."""
    sides: dict[float, Side] = field(default_factory=dict)

    def _ordered(self) -> list[float]:
        return sorted(self.sides, reverse=self.best < self.worst)

    @property
    def misses(self) -> float | None:
        """The value nearest to `meets` that was shown to miss."""
        return next((x for x in reversed(self._ordered()) if self.sides[x] == "misses"), None)

    @property
    def meets(self) -> float | None:
        """The leanest value that was shown to meet, with none beyond it shown to miss."""
        ordered = self._ordered()
        start = 0 if self.misses is None else ordered.index(self.misses)
        return next((x for x in ordered[start:] if self.sides[x] == "meets"), None)

    @property
    def stretch(self) -> list[float]:
        """The values tried from `misses` to `meets`, both included."""
        ordered = self._ordered()
        start = 0 if self.misses is None else ordered.index(self.misses)
        return ordered[start : None if self.meets is None else ordered.index(self.meets) + 1]

    def run(self, start: float, on_tried: Callable[[float], None] = lambda value: None) -> None:
        """Test values until the answer is as sharp as the noise allows.

        Glances come first, so that the bracket is narrow before any long test takes the time.
        """
        put_off: list[float] = []
        while self.glance and len(put_off) < _MOST_PUT_OFF and (value := self._next(start)):
            side = self.glance(value)
            self.sides[value] = side or "unsure"
            on_tried(value)
            if side is None:
                put_off.append(value)
                if self.meets is None:
                    break  # Perhaps no glance can tell, and larger systems only cost more.
        for value in put_off:
            del self.sides[value]
        while value := self._next(start):
            self.sides[value] = self.test(value)
            on_tried(value)

    def _next(self, start: float) -> float | None:
        candidates = self._candidates() if self.sides else [self._rounded(start)]
        return next((value for value in candidates if value not in self.sides), None)

    def _candidates(self) -> list[float]:
        stretch, step = self.stretch, 2.0 if self.best > self.worst else 0.5
        outwards = [stretch[-1] * step] * (self.meets is None)
        outwards += [stretch[0] / step] * (self.misses is None)
        gaps = [stretch[-2:]] * (self.meets is not None) + [stretch[:2]] * (self.misses is not None)
        # An edge need not be found to much less than the doubt itself.
        finest = 0 if self.is_whole else max(_FINEST, _distance(stretch[1:-1]) / 4)
        wide = sorted((g for g in gaps if _distance(g) > finest), key=_distance, reverse=True)
        return [self._rounded(x) for x in (*outwards, *(math.sqrt(a * b) for a, b in wide))]

    def _rounded(self, value: float) -> float:
        value = round(value) if self.is_whole else float(f"{value:.{_DIGITS}g}")
        low, high = sorted((self.worst, self.best))
        return min(max(value, low), high)


def _distance(values: list[float]) -> float:
    return abs(math.log(values[-1] / values[0])) if values else 0.0
