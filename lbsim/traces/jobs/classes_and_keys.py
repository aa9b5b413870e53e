"""Number the classes and the keys of jobs."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief
from lbsim.config.settings import MAX_CLASSES
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.raw_table import Column, fold

_NO_CLASS = "(none)"


def class_codes(
    expression: Expression, rows: NDArray[np.intp]
) -> tuple[NDArray[np.int32] | None, tuple[str, ...]]:
    """Number the classes in the order of their names; None if no row has one."""
    column = only_column(expression)
    hashes = _hashes(column)[rows]
    distinct = pd.unique(hashes)
    if len(distinct) > MAX_CLASSES:
        raise ConfigError(
            f"{brief(column.name)} has {len(distinct):,} values, over the limit of "
            f'{MAX_CLASSES:,} classes; choose another column, or set class = ""'
        )
    if distinct.tolist() == [hash("")]:
        return None, ()
    wanted, names = set(distinct.tolist()), {hash(""): _NO_CLASS}
    for cells in column.labels():
        names |= {hash(cell): cell for cell in set(cells) if cell and hash(cell) in wanted}
        if wanted <= names.keys():
            break
    ordered = sorted({names[value] for value in wanted})
    codes = np.array([ordered.index(names[value]) for value in distinct.tolist()], np.int32)
    return codes[pd.Index(distinct).get_indexer(pd.Index(hashes))], tuple(ordered)


def look_alikes(names: tuple[str, ...]) -> list[str]:
    """Warn of classes whose names differ only in case, width or a closing point."""
    seen: dict[str, str] = {}
    return [
        f"{brief(other)} and {brief(name)} are treated as two classes; spell them alike if "
        "they are the same class"
        for name in names
        if (other := seen.setdefault(fold(name).rstrip("."), name)) != name
    ][:3]


def key_codes(
    expression: Expression, rows: NDArray[np.intp]
) -> tuple[NDArray[np.int64] | None, NDArray[np.intp]]:
    """Number the keys as they first arrive; also return the rows with none, each given its own."""
    hashes = _hashes(only_column(expression))[rows]
    missing = (hashes == hash("")) | (hashes == hash("-"))
    if missing.all():
        return None, rows
    hashes[missing] = np.arange(missing.sum())
    return pd.factorize(hashes, size_hint=1024)[0].astype(np.int64, copy=False), rows[missing]


def only_column(expression: Expression) -> Column:
    """Return the column of a role that takes no formula."""
    if not expression.is_column:
        raise ConfigError(f"give one column, not the formula {brief(expression.text)}")
    return expression.columns[0]


def _hashes(column: Column) -> NDArray[np.int64]:
    """Stand 64-bit hashes in for the labels, which may be too many to hold."""
    return np.concatenate([np.fromiter(map(hash, cells), np.int64) for cells in column.labels()])
