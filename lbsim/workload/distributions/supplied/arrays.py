"""An array of measured values, as the distribution that draws each with the same chance."""

from typing import Any

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.config.spec import Spec
from lbsim.workload.distributions.atomic import empirical_from
from lbsim.workload.distributions.base import SMALLEST_DRAW, Floats
from lbsim.workload.distributions.supplied.law import Origin, content_digest, short_id


def of_array(array: Any) -> Origin:
    """Copy an array or a Series, so that a later change to it changes no result."""
    values = _numbers(array)
    faults = {
        "missing (NaN)": np.isnan(values),
        "infinite": np.isinf(values),
        "negative": values < 0,
    }
    for fault, where in faults.items():
        if count := int(where.sum()):
            raise ConfigError(
                f"{count:,} of its {len(values):,} values {'is' if count == 1 else 'are'} "
                f"{fault}, the first at position {where.argmax():,}; drop or correct them"
            )
    if not values.any():
        raise ConfigError("it has no value above 0; give at least one")
    digest = content_digest(values)
    law = empirical_from(np.maximum(values, SMALLEST_DRAW), "array")
    name = getattr(array, "name", None)
    named = {"of": name[:40]} if isinstance(name, str) and name else {}
    facts = {"n": len(values), "mean": float(f"{law.mean:.4g}"), "id": short_id(digest)}
    return Origin(Spec("array", named | facts), digest, law, law.mean)


def _numbers(array: Any) -> Floats:
    values = np.asarray(array)
    if values.ndim != 1:
        raise ConfigError("it has more than one dimension; give one column of it")
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    elif hasattr(array, "isna") and array.dtype.kind in "iuf":
        values = array.to_numpy(dtype=np.float64, na_value=np.nan)
    if values.dtype.kind not in "iuf":
        mend = "their differences" if values.dtype.kind == "M" else "numbers, as by .astype(float)"
        raise ConfigError(f"its values are of type {values.dtype}; give {mend}")
    return np.where(np.ma.getmask(array), np.nan, values.astype(np.float64))
