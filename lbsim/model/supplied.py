"""Finds the distributions and arrival processes that a point supplies itself, and builds them.

This comes before anything else reads the point's settings. From then on, a SciPy distribution, an
array or a plug-in is a `Distribution` like any other.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from lbsim.config.errors import ConfigError, within
from lbsim.config.settings import is_unset
from lbsim.config.spec import Spec, normal_key, parse_spec
from lbsim.config.supplied import SCIPY_PREFIX, TAKE_DISTRIBUTIONS, Varied, is_supplied, refuse_list
from lbsim.config.values import parse_value
from lbsim.model.model import Model
from lbsim.model.registry import Registry
from lbsim.workload.plugins import ArrivalProcess

if TYPE_CHECKING:
    from lbsim.workload.distributions.supplied.law import Supplied
    from lbsim.workload.own_arrivals import OwnArrivals

Built: TypeAlias = "Supplied | OwnArrivals"

_LISTS_OF_TABLES = ("classes", "tiers", "slowdowns", "outages")


class Supplies:
    """Builds each supplied object once for a sweep."""

    def __init__(self) -> None:
        self._known: dict[object, tuple[object, Built]] = {}

    def built_in_place(
        self, table: Mapping[str, Any], registry: Registry
    ) -> tuple[dict[str, Any], list[Built]]:
        """Return the settings with each supplied value built, and those values."""
        found: list[Built] = []

        def convert(key: str, value: Any) -> Any:
            if (wanted := _wanted(key, value, registry)) is None:
                return value
            found.append(self._build(key, wanted, not is_unset("load", table.get("load"))))
            return found[-1]

        return _converted(table, convert), found

    def _build(self, key: str, wanted: Varied | Spec, has_load: bool) -> Built:
        from lbsim.workload.distributions.supplied import build_supplied
        from lbsim.workload.own_arrivals import OwnArrivals, build_own_arrivals

        is_process = key == "arrivals" and Varied.of(wanted).is_a(ArrivalProcess)
        identity = wanted.name if isinstance(wanted, Spec) else id(wanted.source)
        if (known := (identity, repr(wanted.parameters), is_process)) not in self._known:
            new = build_own_arrivals(Varied.of(wanted)) if is_process else build_supplied(wanted)
            # The source is kept, so that no other object gets its id.
            self._known[known] = wanted, new
        built = self._known[known][1]
        if key != "sizes" or isinstance(built, OwnArrivals):
            return built
        if built.has_zeros:
            raise ConfigError(
                f"{built}: {float(built.atoms()[1][0]):.2%} of its values are 0, and a job must "
                "have a size; drop them, or shift the values, as loc=1 does in SciPy"
            )
        return built if has_load else built.at_own_scale()


def with_supplied(model: Model, supplied: list[Built]) -> Model:
    """Add what the store and the user must know of the supplied values."""
    if not supplied:
        return model
    workload = model.workload
    warnings = [*workload.warnings, *(text for each in supplied for text in each.warnings)]
    return replace(
        model,
        workload=replace(
            workload,
            warnings=tuple(dict.fromkeys(warnings)),
            data_digests=(*workload.data_digests, *sorted(each.digest for each in supplied)),
        ),
    )


def _wanted(key: str, value: object, registry: Registry) -> Varied | Spec | None:
    """Return what a value asks to have built, or None if lbsim has it built in."""
    if is_supplied(value):
        return Varied.of(value)
    refuse_list(value)
    if not isinstance(value, str | Mapping | Spec):
        return None
    try:
        spec = parse_spec(value)
    except ConfigError:
        return None
    if spec.name.startswith(SCIPY_PREFIX):
        return spec
    cls = registry.workload_class(key, spec.name)
    return None if cls is None else Varied(cls, spec.parameters)


def _converted(table: Mapping[Any, Any], convert: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Apply `convert` to each value that may be a distribution, however deep it lies."""
    result = dict(table)
    for written, value in table.items():
        key = normal_key(written)
        if key in TAKE_DISTRIBUTIONS:
            with within(key):
                result[written] = convert(key, value)
        elif key in _LISTS_OF_TABLES:
            if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
                with suppress(ConfigError):
                    value = parse_value(value)
            entries = [value] if isinstance(value, Mapping) else value
            if isinstance(entries, list | tuple):
                with within(key):
                    result[written] = [
                        _converted(entry, convert) if isinstance(entry, Mapping) else entry
                        for entry in entries
                    ]
    return result
