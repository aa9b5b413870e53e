"""Exponential draws with vector instructions, and the normals and gammas made from them.

An exponential is -log(u), for u uniform on (0, 1]. With u = m 2^e and m near 1, log(u) is
e log(2) + 2 atanh(s), where s = (m - 1) / (m + 1) is at most 0.172, so nine terms give 15 digits.

A normal is sqrt(2 E) sin(t), for an exponential E and t uniform on +-pi / 2 (Box and Muller).

A gamma of shape d + 1/3 is d v, where v = (1 + x / sqrt(9 d))^3 for a normal x, if
E + d (1 - v + log v) > -x^2 / 2 (Marsaglia and Tsang). NumPy draws the few that fail anew. Below
shape 1, it is one of shape + 1, times exp(-E / shape).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lbsim.jit import Floats, Kernel, Native, bits_at, float_bits, float_from_bits

_WORTH_A_KERNEL = 8192
_ONE, _ROOT_HALF = float_bits(1.0), float_bits(math.sqrt(0.5))
_LOG_TWO = math.log(2)
_S3, _S5, _S7, _S9, _S11, _S13, _S15, _S17, _S19 = (1 / math.factorial(k) for k in range(3, 20, 2))


class Filler(Native):
    """The root of a kernel that fills `out`, from a stream of which `drawn` values are used."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.drawn = 0
        self.out = np.zeros(0)


class Exponentials(Filler):
    """Fills arrays with standard exponentials."""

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


class Sines(Filler):
    """Turns standard exponentials into standard normals, in place."""

    def run(self, count: int) -> None:
        seed, drawn, out = self.seed, self.drawn, self.out
        for place in range(count):
            turn = float_from_bits(_ONE | bits_at(seed, drawn + place) >> 1) - 1.5
            out[place] = math.sqrt(2 * out[place]) * self.sine(math.pi * turn)
        self.drawn += count

    def sine(self, x: float) -> float:
        """Taylor's series, in two halves. Up to pi / 2, ten terms give 15 digits."""
        x2 = x * x
        x4 = x2 * x2
        added = 1 + x4 * (_S5 + x4 * (_S9 + x4 * (_S13 + x4 * _S17)))
        taken = _S3 + x4 * (_S7 + x4 * (_S11 + x4 * (_S15 + x4 * _S19)))
        return x * (added - x2 * taken)


class QuickGenerator(np.random.Generator):
    """NumPy's generator, but for large arrays that are filled in place."""

    def standard_exponential(self, *args: Any, out: Any = None, **options: Any) -> Any:
        if not _is_worth_a_kernel(out):
            return super().standard_exponential(*args, out=out, **options)
        return self._run(Exponentials, out)

    def standard_normal(self, *args: Any, out: Any = None, **options: Any) -> Any:
        if not _is_worth_a_kernel(out):
            return super().standard_normal(*args, out=out, **options)
        return self._run(Sines, self._run(Exponentials, out))

    def standard_gamma(self, shape: Any, *args: Any, out: Any = None, **options: Any) -> Any:
        if not _is_worth_a_kernel(out):
            return super().standard_gamma(shape, *args, out=out, **options)
        if shape < 1:
            self.standard_gamma(shape + 1, out=out)
            factor = self.standard_exponential(out=np.empty(len(out)))
            factor *= -1 / shape
            return np.multiply(out, np.exp(factor, out=factor), out=out)
        d, (x, slack) = shape - 1 / 3, np.empty((2, len(out)))
        root = self.standard_normal(out=x) * (1 / math.sqrt(9 * d))
        root += 1
        np.multiply(root, root, out=out)
        out *= root
        with np.errstate(all="ignore"):  # A cube that is not positive is rejected.
            np.log(out, out=root)
        root -= out
        root += 1
        root *= d
        root += self.standard_exponential(out=slack)
        x *= x
        x *= -0.5
        rejected = np.flatnonzero(~(root > x))
        out *= d
        out[rejected] = super().standard_gamma(shape, len(rejected))
        return out

    @cached_property
    def _kernels(self) -> dict[type, tuple[Filler, Kernel]]:
        return {}

    def _run(self, kind: type[Filler], out: Floats) -> Floats:
        if kind not in self._kernels:
            source = kind(int(self.integers(2**63)))
            self._kernels[kind] = source, Kernel(source)
        source, fill = self._kernels[kind]
        source.out = out
        fill(len(out))
        return out


def _is_worth_a_kernel(out: Any) -> bool:
    return out is not None and len(out) >= _WORTH_A_KERNEL and out.flags.c_contiguous
