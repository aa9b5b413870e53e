"""Exponential draws with vector instructions. Most gaps and sizes are made from them.

A draw is -log(u), for u uniform on (0, 1]. With u = m 2^e and m near 1, log(u) is e log(2) plus
2 atanh(s), where s = (m - 1) / (m + 1) is at most 0.172, so nine terms give 15 digits.
"""

import math
from typing import Any

import numpy as np

from lbsim.jit import Kernel, Native, bits_at, float_bits, float_from_bits

_WORTH_A_KERNEL = 8192
_ONE, _ROOT_HALF = float_bits(1.0), float_bits(math.sqrt(0.5))
_LOG_TWO = math.log(2)


class Exponentials(Native):
    """Fills arrays with standard exponentials."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.drawn = 0
        self.out = np.zeros(0)

    def run(self, count: int) -> None:
        seed, drawn, out = self.seed, self.drawn, self.out
        # Two short loops overlap their steps better than one long one.
        for place in range(count):
            out[place] = 2.0 - float_from_bits(_ONE | bits_at(seed, drawn + place) >> 1)
        for place in range(count):
            out[place] = self.minus_log(out[place])
        self.drawn += count

    def minus_log(self, uniform: float) -> float:
        halvings = (_ROOT_HALF - float_bits(uniform) + (1 << 52) - 1 & (1 << 63) - 1) >> 52
        near_one = float_from_bits(float_bits(uniform) + (halvings << 52))
        s = (near_one - 1.0) / (near_one + 1.0)
        s2 = s * s
        s4 = s2 * s2
        even = 2 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
        odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15)))
        return float(np.int32(halvings)) * _LOG_TWO - s * (even + s2 * odd)


class QuickGenerator(np.random.Generator):
    """NumPy's generator, but for large arrays of exponentials that are filled in place."""

    _source: tuple[Exponentials, Kernel] | None = None

    def standard_exponential(self, *args: Any, out: Any = None, **options: Any) -> Any:
        if out is None or len(out) < _WORTH_A_KERNEL or not out.flags.c_contiguous:
            return super().standard_exponential(*args, out=out, **options)
        if self._source is None:
            source = Exponentials(int(self.integers(2**63)))
            self._source = source, Kernel(source)
        source, fill = self._source
        source.out = out
        fill(len(out))
        return out
