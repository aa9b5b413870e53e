"""Number the servers that took the jobs, and notice a log of several pools of them."""

import json
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbsim.config.errors import brief
from lbsim.traces.raw_table import Column, printable

Rows = NDArray[np.intp]
_NAMED_POOLS = 3


def server_codes(
    column: Column, rows: Rows, pool: Column | None
) -> tuple[NDArray[np.int32] | None, tuple[str, ...]]:
    """Number the servers as they first appear, with -1 for none; None if no row has one.

    Where two pools each have a server of one name, every server is named `pool/server`.
    """
    codes, labels = _factorize(column)
    is_server = list(map(_names_something, labels))
    if pool:
        pools, pool_names = _factorize(pool)
        pair_codes, pairs = pd.factorize(pools.astype(np.int64) * len(labels) + codes)
        split = [divmod(pair, len(labels)) for pair in pairs.tolist()]
        if sum(is_server[server] for _, server in split) > sum(is_server):
            codes, is_server = pair_codes, [is_server[server] for _, server in split]
            labels = [f"{pool_names[within]}/{labels[server]}" for within, server in split]
    codes = codes[rows]
    seen = [code for code in pd.unique(codes).tolist() if is_server[code]]
    renumbered = np.full(len(labels), -1, np.int32)
    renumbered[seen] = np.arange(len(seen))
    return (renumbered[codes], tuple(labels[code] for code in seen)) if seen else (None, ())


def mixed_pools(column: Column, rows: Rows) -> list[str]:
    """Warn if the jobs went to several services, which the replay would treat as one."""
    codes, labels = _factorize(column)
    counts = np.bincount(codes[rows], minlength=len(labels))
    order = np.argsort(-counts, kind="stable").tolist()
    pools = [code for code in order if counts[code] and _names_something(labels[code])]
    if len(pools) < 2:
        return []
    shares = [
        f"{brief(labels[code])} {counts[code] / len(rows):.0%}" for code in pools[:_NAMED_POOLS]
    ]
    name = column.name if column.name.replace(".", "_").isidentifier() else f"`{column.name}`"
    where = json.dumps(f"{name} == '{printable(labels[pools[0]][:200])}'")
    return [
        f"its jobs went to {len(pools):,} services "
        f"({', '.join(shares)}{', ...' * (len(pools) > _NAMED_POOLS)}), which are replayed as one "
        f"pool; to keep the largest, set where = {where}"
    ]


def _names_something(label: str) -> bool:
    """Tell a name from a dash, and from HAProxy's <NOSRV> and <STATS>."""
    return label not in ("", "-") and not (label.startswith("<") and label.endswith(">"))


def _factorize(column: Column) -> tuple[NDArray[np.integer], list[str]]:
    """Number the cells by their labels, of which only the distinct ones need trimming."""
    numbers: dict[str, int] = {}
    parts = []
    for chunk in column.chunks():
        cells = chunk.split("\n")
        codes = {
            cell: numbers.setdefault(normalize("NFC", cell).strip(), len(numbers))
            for cell in dict.fromkeys(cells)
        }
        parts.append(np.fromiter(map(codes.__getitem__, cells), np.int32, len(cells)))
    return np.concatenate(parts), list(numbers)
