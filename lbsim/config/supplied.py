"""Distributions that are supplied as Python objects: SciPy's, arrays, and plug-in classes.

They are recognised by their attributes, so that a run without them imports nothing for them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lbsim.config.errors import ConfigError, brief
from lbsim.config.pluggable import Pluggable
from lbsim.config.spec import Spec, normal_name

SCIPY_PREFIX = "scipy."
"""How specs name a distribution of `scipy.stats`."""
TAKE_DISTRIBUTIONS = ("sizes", "think", "arrivals", "patience", "backoff", "network", "duration")
"""The keys whose values may be distributions, at the top level or in a table of a list."""

_LONGEST_AXIS = 100


@dataclass(frozen=True, eq=False)
class Varied:
    """A supplied object, and the parameters that a sweep sets in it."""

    source: object
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: object) -> "Varied":
        return value if isinstance(value, cls) else cls(value)

    def is_a(self, base: type) -> bool:
        """Tell whether the object is an instance of a class, or a subclass of it."""
        return issubclass(_class_of(self.source), base)

    def with_parameter(self, key: str, value: Any) -> "Varied":
        return Varied(self.source, {**self.parameters, key: value})


def is_supplied(value: object) -> bool:
    """Tell whether a value is a Python object that stands for a distribution or for arrivals."""
    if value is None or isinstance(value, str | int | float | Mapping | Spec):
        return False
    kind = _class_of(value)
    if issubclass(kind, Pluggable):
        return kind._setting in ("sizes", "arrivals")
    return isinstance(value, Varied) or is_of_scipy(value) or is_array(value)


def is_of_scipy(value: object) -> bool:
    """Tell whether a value is a class of `scipy.stats`, a subclass, or an instance of either."""
    return any(base.__module__.startswith("scipy.stats") for base in _class_of(value).__mro__)


def is_array(value: object) -> bool:
    """Tell whether a value is an array, a Series or the like, and not a single number."""
    return not isinstance(value, type) and hasattr(value, "__array__") and _shape(value) != ()


def refuse_list(value: object) -> None:
    """Refuse a list in the place of a distribution, as it could mean either of two things."""
    if isinstance(value, list | tuple):
        raise ConfigError(
            f"{brief(value)} is a list, not a distribution; to try each value, list them under "
            '[sweep]; to draw from them, give a NumPy array or "discrete(values=[...])"'
        )


def is_measurements(key: str, values: Any) -> bool:
    """Tell whether the array on an axis is too long and too unordered to be meant as an axis."""
    if key.rpartition(".")[2] not in TAKE_DISTRIBUTIONS or not is_array(values):
        return False
    if len(shape := _shape(values) or ()) != 1 or shape[0] <= _LONGEST_AXIS:
        return False
    numbers = values.tolist()
    if not all(isinstance(number, int | float) for number in numbers):
        return False
    return sorted(numbers) not in (numbers, numbers[::-1])


def scipy_arguments(frozen: Any) -> dict[str, Any]:
    """Return the arguments of a frozen distribution by name, less a loc of 0 and a scale of 1."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    plain = {key: _plain(given[key]) for key in names if key in given}
    return {k: v for k, v in plain.items() if (k, v) not in (("loc", 0), ("scale", 1))}


def scipy_spec(value: Any) -> Spec | None:
    """Return the spec of a frozen distribution, if SciPy has it by name."""
    family = getattr(value, "dist", None)
    if type(family).__name__ != f"{getattr(family, 'name', '')}_gen":
        return None
    if not type(family).__module__.startswith("scipy.stats"):
        return None
    return Spec(SCIPY_PREFIX + normal_name(value.dist.name), scipy_arguments(value))


def describe(value: Any) -> str:
    """Write a supplied object for a config or a message: as a spec if it has one."""
    if isinstance(value, Varied):
        return describe(value.source)
    if isinstance(value, type):
        return str(getattr(value, "name", value.__name__))
    if isinstance(value, Pluggable):
        return repr(value)
    if is_array(value):
        return f"<{type(value).__name__} of {' x '.join(map(str, _shape(value) or ()))} values>"
    kind = type(getattr(value, "dist", value)).__name__
    return str(scipy_spec(value) or f"<{kind.removesuffix('_gen').removesuffix('_frozen')}>")


def described(key: str, value: Any) -> Any:
    """Return a setting's value, or an axis's list of them, with supplied objects described."""
    if key.rpartition(".")[2] not in TAKE_DISTRIBUTIONS:
        return value
    if isinstance(value, list):
        return [described(key, item) for item in value]
    return describe(value) if is_supplied(value) else value


def _class_of(value: object) -> type:
    return value if isinstance(value, type) else type(value)


def _shape(value: object) -> tuple[int, ...] | None:
    return getattr(value, "shape", None)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
