"""Tells whether a simulation contradicts a formula."""

import math

_HALF_WIDTHS = 2.5
_NUMERICAL_ERROR = 1e-3
_CLOSE_ENOUGH = 0.02
"""An approximation or a limit is never quite right, so it is held only to this share."""


def contradicts(value: float, half_width: float, formula: float, kind: str) -> bool:
    """Tell whether an estimate is further from a formula than chance explains, and it matters."""
    if not (math.isfinite(formula) and half_width > 0):
        return False
    slack = (_NUMERICAL_ERROR if kind == "exact" else _CLOSE_ENOUGH) * abs(value)
    return abs(value - formula) > max(_HALF_WIDTHS * half_width, slack)
