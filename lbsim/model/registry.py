"""Finds plug-ins: in installed packages, in a config's plug-in files, and defined in a notebook."""

import copy
import hashlib
import importlib
import linecache
import pkgutil
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from lbsim.config.errors import ConfigError, misspelt, unknown, within
from lbsim.config.pluggable import DEFINED, Pluggable, is_built_in
from lbsim.config.spec import parse_spec
from lbsim.engine.policy import Policy
from lbsim.model.declarations import withdraw_declarations
from lbsim.model.job_metrics import functions_in
from lbsim.model.policy_inspection import Findings, inspect_policy
from lbsim.workload.arrivals import ARRIVALS
from lbsim.workload.distributions import DISTRIBUTIONS

P = TypeVar("P", bound=Policy)
C = TypeVar("C", bound=Pluggable)
Classes = dict[tuple[str, str], type[Pluggable]]
"""By the setting that takes them, and their name."""

PLUGIN_PREFIX = "lbsim_plugin_"
"""How the names of modules made from plug-in files begin."""


class Registry:
    """The classes that one sweep can name. Plug-in files are read anew for each registry."""

    def __init__(self, plugins: Iterable[Path] = ()) -> None:
        self._classes = {**DEFINED, **_installed()}
        self._findings: dict[type[Policy], Findings] = {}
        self._shadowed = {key for key, cls in DEFINED.items() if self._classes[key] is not cls}
        from_files: Classes = {}
        self.modules: list[ModuleType] = []
        """The plug-in files, which may also define metrics."""
        for path in dict.fromkeys(plugins):
            with within(f"plugins: {path}"):
                self.modules.append(module := _run_file(path))
                found = _classes_in(module)
                if not (found or functions_in(module)):
                    raise ConfigError(
                        "it defines no policy, distribution or metric; subclass a class of "
                        "lbsim.plugin, such as Dispatch, or write a function of a job"
                    )
                for key in found:
                    if key in from_files or key in _installed() or _is_of_lbsim(key):
                        raise ConfigError(f"the name {key[1]!r} is taken; rename the class")
                from_files.update(found)
        self._classes.update(from_files)

    def classes(self, kind: type[C]) -> dict[str, type[C]]:
        """Return the classes of one kind, by name."""
        return {cls.name: cls for cls in self._classes.values() if issubclass(cls, kind)}

    def workload_class(self, setting: str, name: str) -> type[Pluggable] | None:
        """Return the plug-in distribution or arrival process that a name means in a setting."""
        if setting == "backoff" and (setting, name) in self._classes:
            return None
        kinds = ("arrivals", "sizes") if setting == "arrivals" else ("sizes",)
        key = next((key for key in product(kinds, [name]) if key in self._classes), None)
        if key is None:
            own = [own for kind, own in self._classes if kind in kinds]
            is_known = _is_of_lbsim((kinds[0], name)) or setting == "backoff"
            if not is_known and (meant := misspelt(name, own)):
                raise unknown("name", name, [meant])
            return None
        if key in self._shadowed or _is_of_lbsim(key):
            raise ConfigError(
                f"{name!r} names both an installed class and one of yours; "
                "pass your class itself, or give it another name and restart Python"
            )
        return self._classes[key]

    def build(self, kind: type[P], value: object) -> tuple[P, Findings]:
        """Turn a spec, a policy or a policy's class into a checked policy."""
        if isinstance(value, kind):
            policy = copy.copy(value)
        elif isinstance(value, type) and issubclass(value, kind):
            policy = value()
        else:
            spec = parse_spec(value)
            known = self.classes(kind)
            if spec.name not in known:
                raise unknown("policy", spec.name, known)
            if (kind._setting, spec.name) in self._shadowed:
                raise ConfigError(
                    f"{spec.name!r} names both an installed policy and one of yours; "
                    "pass your class itself, or give it another name and restart Python"
                )
            policy = known[spec.name](**spec.parameters)
        cls = type(policy)
        if cls not in self._findings:
            self._findings[cls] = (_inspect_once if is_built_in(cls) else inspect_policy)(cls)
        vars(policy)["_digest"] = self._findings[cls].digest
        withdraw_declarations(policy)
        return policy, self._findings[cls]


_inspect_once: Callable[..., Findings] = cache(inspect_policy)


@cache
def _installed() -> Classes:
    """Load the entry points. Each names a class, a module, or a package of such modules."""
    found: Classes = {}
    for entry in entry_points(group="lbsim.policies"):
        try:
            target = entry.load()
            parts = pkgutil.iter_modules(getattr(target, "__path__", []), f"{target.__name__}.")
            for source in (target, *(importlib.import_module(part.name) for part in parts)):
                found.update(_classes_in(source))
        except Exception as error:
            raise ConfigError(
                f"the installed policies {entry.value!r} do not load ({error!r}); fix or "
                "uninstall their package"
            ) from error
    return found


def _classes_in(source: Any) -> Classes:
    if isinstance(source, ModuleType):
        defined = [
            v for v in vars(source).values() if getattr(v, "__module__", 0) == source.__name__
        ]
    else:
        defined = [source]
    return {
        (cls._setting, cls.name): cls
        for cls in defined
        if isinstance(cls, type) and issubclass(cls, Pluggable) and cls.__name__[0] != "_"
    }


def _is_of_lbsim(key: tuple[str, str]) -> bool:
    """Tell whether a distribution or an arrival process has the name of a built-in one."""
    setting, name = key
    is_taken = name in DISTRIBUTIONS or name == "empirical"
    return (setting == "sizes" and is_taken) or (
        setting == "arrivals" and (is_taken or name in ARRIVALS)
    )


def _run_file(path: Path) -> ModuleType:
    """Run a plug-in from its source, never from bytecode that a quick edit could outrun."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read it ({error.strerror}); check the path") from None
    module = ModuleType(PLUGIN_PREFIX + hashlib.sha256(source).hexdigest()[:16])
    module.__file__ = str(path)
    folder, before, defined = path.resolve().parent, set(sys.modules), dict(DEFINED)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(folder))
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    linecache.checkcache(str(path))
    importlib.invalidate_caches()
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ConfigError(describe_failure(error, str(path))) from error
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(folder))
        DEFINED.clear()
        DEFINED.update(defined)
        # Forget the files beside it that it imported, so that their edits count too.
        for name in sys.modules.keys() - before - {module.__name__}:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == folder:
                del sys.modules[name]
    return module


def describe_failure(error: BaseException, file: str) -> str:
    """Say in one line what a user's code raised, and at which line of `file`."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    if isinstance(error, SyntaxError):
        return f"line {error.lineno}: {error.msg}"
    return (f"line {lines[-1]}: " if lines else "") + f"{type(error).__name__}: {error}"
