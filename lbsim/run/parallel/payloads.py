"""Sends a model to a worker that shares no disk with the driver.

What many tasks have in common, the users' classes and functions and large arrays such as traces, is
taken out into payloads. A worker is sent each payload once, and keeps it for the sweep.
"""

import io
import pickle
import sys
import threading
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from lbsim.engine.policy import Policy
from lbsim.jit.fingerprint import is_library
from lbsim.model.model import Model
from lbsim.model.registry import PLUGIN_PREFIX
from lbsim.run.store.keys import is_built_in
from lbsim.workload.plugins import ArrivalProcess, Sampler

_LARGE = 4096
_SWEEPS_KEPT = 4
_LEFT_BEHIND = "left behind"

_LOCK = threading.RLock()
_sent: dict[str, dict[str, Any]] = {}
"""By sweep, the driver's own objects. A worker in its process must not unpickle over them."""
_received: dict[str, dict[str, Any]] = {}


class Payloads:
    """The driver's side of one sweep."""

    def __init__(self) -> None:
        self.sweep = uuid.uuid4().hex
        self._objects = _sent[self.sweep] = {}

    def wrap(self, model: Model) -> tuple[bytes, list[str]]:
        """Return a model as bytes, and the names of the payloads that go with it."""
        file, names = io.BytesIO(), []

        def name_of(value: object) -> str | None:
            # A DataFrame has been read into arrays by now.
            if isinstance(value, pd.DataFrame | pd.Series):
                return _LEFT_BEHIND
            # A plug-in distribution goes whole, with any table that it holds.
            is_whole = isinstance(value, Sampler | ArrivalProcess)
            if not (is_whole or _is_users_code(value) or _is_large(value)):
                return None
            names.append(f"lbsim-payload-{self.sweep}-{id(value)}")
            self._objects[names[-1]] = value
            return names[-1]

        pickler = type("Pickler", (cloudpickle.Pickler,), {"persistent_id": staticmethod(name_of)})
        pickler(file).dump(model)
        return file.getvalue(), list(dict.fromkeys(names))

    def payload(self, name: str) -> bytes:
        """Return a payload. Code takes along what it uses of the user's own modules."""
        value = self._objects[name]
        if _is_large(value):
            return pickle.dumps(value)
        kind = value if isinstance(value, type) else type(value)
        sources = [value, *kind.__mro__]
        homes = {source.__module__ for source in sources if _is_users_code(source)}
        with _LOCK, ExitStack() as undo:
            registered = cloudpickle.list_registry_pickle_by_value()
            for home, module in list(sys.modules.items()):
                is_new = home not in registered and getattr(module, "__name__", "") == home
                if is_new and (home in homes or _is_users_module(module)):
                    cloudpickle.register_pickle_by_value(module)
                    undo.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(cloudpickle.dumps(value))

    def close(self) -> None:
        """Let go of the sweep's objects."""
        _sent.pop(self.sweep, None)


def receive(sweep: str, names: Iterable[str], payloads: Mapping[str, bytes]) -> dict[str, Any]:
    """Open those payloads that are new to this worker, and return all that it has of the sweep."""
    if (own := _sent.get(sweep)) and all(name in own for name in names):
        return own
    with _LOCK:
        kept = _received[sweep] = _received.pop(sweep, {})
        for old in list(_received)[:-_SWEEPS_KEPT]:
            del _received[old]
        kept.update({name: pickle.loads(payloads[name]) for name in payloads.keys() - kept.keys()})
        return kept


def unwrap(wrapped: bytes, objects: Mapping[str, Any]) -> Model:
    """Rebuild a model around the contents of its payloads."""

    def object_of(name: str) -> Any:
        return None if name == _LEFT_BEHIND else objects[name]

    unpickler = type("Unpickler", (pickle.Unpickler,), {"persistent_load": staticmethod(object_of)})
    model: Model = unpickler(io.BytesIO(wrapped)).load()
    return model


def _is_users_code(value: object) -> bool:
    """Tell whether a class or a function is one that a worker may be unable to import."""
    if not isinstance(value, type | FunctionType):
        return False
    home = value.__module__
    if is_library(home) or is_built_in(home):
        return False
    if isinstance(value, type) and issubclass(value, Policy):
        return True
    is_loose = home == "__main__" or home.startswith(PLUGIN_PREFIX) or home not in sys.modules
    return is_loose or _is_users_module(sys.modules[home])


def _is_users_module(module: ModuleType) -> bool:
    """Tell whether a module is a source file that no package manager put there."""
    if is_library(module.__name__) or is_built_in(module.__name__):
        return False
    file = PurePath(getattr(module, "__dict__", {}).get("__file__") or "")
    return file.suffix == ".py" and not {"site-packages", "dist-packages"} & set(file.parts)


def _is_large(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.nbytes >= _LARGE
