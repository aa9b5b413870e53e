"""Names a point by all that its result depends on, so that an old result is never taken for it."""

import hashlib
import json
import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from lbsim.engine.policy import Policy
from lbsim.jit.fingerprint import reach_of
from lbsim.model.model import Model

_BUILT_IN = "lbsim_policies"
_PACKAGES = ("lbsim", "numba", "numpy", "pandas", "pydantic", "scipy")
_SIMULATION_FOLDERS = (
    "config",
    "jit",
    "traces",
    "workload",
    "theory",
    "engine",
    "model",
    "measure",
    "stats",
)
_SIMULATION_CODE = (
    *(f"{part}/**/*.py" for part in _SIMULATION_FOLDERS),
    *("plugin.py", "run/point.py", "run/store/packing.py"),
)


def _source_digest() -> str:
    roots = {Path(__file__).parents[2]: _SIMULATION_CODE}
    if policies := find_spec(_BUILT_IN):
        roots |= {Path(root): ("**/*.py",) for root in policies.submodule_search_locations or ()}
    content = hashlib.sha256()
    for root, patterns in roots.items():
        for path in sorted(path for pattern in patterns for path in root.glob(pattern)):
            if path.stem.isidentifier():
                content.update(path.relative_to(root).as_posix().encode())
                content.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()[:32]


# Read at import: a later edit changes the files, but not the code that this process runs.
_SOURCE_DIGEST = _source_digest()


def versions() -> dict[str, str]:
    """Return the versions of what computes a result, and the digest of lbsim's own source."""
    return {
        **{name: import_module(name).__version__ for name in _PACKAGES},
        "python": "{}.{}".format(*sys.version_info),
        "source": _SOURCE_DIGEST,
    }


def is_built_in(module: str) -> bool:
    """Tell whether a module holds policies that come with lbsim."""
    return module.partition(".")[0] == _BUILT_IN


def point_keys(models: Iterable[Model]) -> Iterator[str]:
    """Yield each model's key, in which its place in the sweep has no part."""
    code = versions()
    known: dict[Policy, list[str]] = {}
    for model in models:
        policies = model.policies.values()
        known.update({policy: _identity(policy) for policy in policies if policy not in known})
        # A plug-in counts by its content, so listing one more does not undo the other points.
        settings = {key: value for key, value in model.resolved.items() if key != "plugins"}
        parts = (code, settings, model.code_digests, model.workload.data_digests)
        metrics = [[metric.name, metric.digest] for metric in model.metrics]
        text = json.dumps(
            [*parts, *metrics, *(known[policy] for policy in policies)], sort_keys=True
        )
        yield hashlib.sha256(text.encode()).hexdigest()


def _identity(policy: Policy) -> list[str]:
    """Return what a policy's spelling leaves out: its attributes, and its plug-in's content."""
    attributes = reach_of({key: value for key, value in vars(policy).items() if key[0] != "_"})
    return [attributes.digest, *(base.__module__ for base in type(policy).__mro__)]
