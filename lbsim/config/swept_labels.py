"""Spells out a swept parameter in a spec's label, where its default would leave it unsaid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from lbsim.config.errors import ConfigError
from lbsim.config.spec import Spec, normal_name, parse_spec
from lbsim.config.values import in_plain_numbers


def with_swept(
    labels: Sequence[Any], given: Sequence[Mapping[str, Any]], always: Sequence[str] = ()
) -> list[Any]:
    """Return canonical labels, each with the `given` parameters that it lacks.

    A parameter is added if another label of the same name has it, or if it is among `always`.
    One that no label has may be spelt in other terms, as a percentile is by a mean and a sigma.
    """
    specs = {label: _spec(label) for label in dict.fromkeys(labels)}
    order: dict[str, dict[str, None]] = {}
    for spec in sorted(filter(None, specs.values()), key=lambda spec: -len(spec.parameters)):
        order.setdefault(spec.name, {}).update(dict.fromkeys(spec.parameters))
    spelt = []
    for label, parameters in zip(labels, given, strict=True):
        if own := specs[label]:
            keys = [*order[own.name], *always]
            lacking = {k: _plain(v) for k, v in parameters.items() if k in keys and v is not None}
            if lacking.keys() - own.parameters.keys():
                whole = {**lacking, **own.parameters}
                label = str(Spec(own.name, {key: whole[key] for key in keys if key in whole}))
        spelt.append(label)
    return spelt


def written_parameters(value: object) -> Mapping[str, Any]:
    """Return the parameters that a user gave with a spec, or to a plug-in's class."""
    spec = _spec(value)
    return spec.parameters if spec else getattr(value, "_given", {})


def _spec(value: object) -> Spec | None:
    with suppress(ConfigError):
        return parse_spec(value) if isinstance(value, str | Mapping | Spec) else None
    return None


def _plain(value: Any) -> Any:
    value = in_plain_numbers(value.tolist() if hasattr(value, "tolist") else value)
    return normal_name(value) if isinstance(value, str) and value.isalpha() else value
