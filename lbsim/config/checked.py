"""Tables of checked values, whose errors name the key and the mend."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from lbsim.config.errors import ConfigError, brief, limit_text, unknown
from lbsim.config.spec import normal_keys, normal_name
from lbsim.config.units import Dimension, dimensions_of, in_seconds


class Checked(BaseModel):
    """An immutable table that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def from_table(cls, table: object, noun: str = "key") -> Self:
        """Check a user's table, raising ConfigError for its first fault."""
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            keys = ", ".join(cls.model_fields)
            raise ConfigError(f"expected a table with some of {keys}; got {brief(table)}")
        values = normal_keys(table)
        valid = [info.alias or key for key, info in cls.model_fields.items()]
        for key in values:
            if key not in valid:
                raise unknown(noun, key, valid)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise ConfigError(_explain(error.errors()[0])) from None

    @classmethod
    def dimensions(cls, key: str) -> tuple[Dimension, ...] | None:
        """Return the kinds of unit that a field takes; None if it does not hold numbers."""
        return _dimensions(cls, key)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if type(value).__module__ == "numpy":
            value = value.tolist()
        # pydantic would take `true` for the number 1.
        if isinstance(value, bool) and annotation is not Any and "bool" not in str(annotation):
            raise ValueError(f"{str(value).lower()} is not allowed here; give a number or a name")
        if isinstance(value, str) and normal_name(value) in _words(annotation):
            return normal_name(value)
        allowed = cls.dimensions(str(info.field_name))
        return value if allowed is None else in_seconds(value, *allowed)


def _words(annotation: object) -> tuple[object, ...]:
    """Return the words that a field may be, also where it is optional."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(word for part in get_args(annotation) for word in _words(part))


@cache
def _dimensions(table: type[BaseModel], key: str) -> tuple[Dimension, ...] | None:
    field = table.model_fields[key]
    return dimensions_of(Annotated[field.annotation, None, *field.metadata])


def _explain(fault: Mapping[str, Any]) -> str:
    key = str(fault["loc"][0]) if fault["loc"] else ""
    if fault["type"] == "missing":
        return f"{key} is missing; add {key}=..."
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
        return f"{key}: {reason}" if key else reason
    problem = str(fault["msg"]).split(", unable to")[0].split(", got a")[0]
    problem = problem.replace("Input should", "it must").replace(" after validation", "")
    for bound in fault.get("ctx", {}).keys() & {"gt", "ge", "lt", "le"}:
        limit = fault["ctx"][bound]
        problem = f"{problem.rpartition(' ')[0]} {limit_text(limit)}"
        # Such a limit only keeps the arithmetic sound, and is no news to one who gave 0.
        if bound == "ge" and 0 < limit < 1e-9 and fault["input"] == 0:
            problem = "it must be greater than 0"
    if isinstance(fault["input"], list) and fault["type"].endswith("_type"):
        problem += "; to try several values, list them under [sweep]"
    return f"{key} = {brief(fault['input'])}: {problem[0].lower()}{problem[1:]}"
