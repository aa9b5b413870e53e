"""What all plug-in classes have in common: a name for specs, and checked parameters."""

import inspect
import re
from typing import Annotated, Any, ClassVar, Self, get_origin, get_type_hints

from pydantic import create_model

from lbsim.config.component import Component
from lbsim.config.errors import within
from lbsim.config.spec import normal_name
from lbsim.config.units import Dimension, dimensions_of, takes_fractions

DEFINED: dict[tuple[str, str], type["Pluggable"]] = {}
"""The last class defined under each name, by the setting that it is a value of."""


def is_built_in(code: Any) -> bool:
    """Tell whether a class or a function comes with lbsim."""
    return str(code.__module__).partition(".")[0] in ("lbsim", "lbsim_policies")


def spec_name(class_name: str) -> str:
    """Return the name that specs give a class: `MyPolicy` is `my-policy`."""
    return normal_name(re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", class_name))


class Pluggable:
    """A policy, a distribution or an arrival process. Annotated class attributes are parameters."""

    _setting: ClassVar[str] = ""
    """The setting that takes this kind of class."""
    name: ClassVar[str]
    """Unless given, the class's name: `MyPolicy` is `my-policy`."""
    shown: ClassVar[tuple[str, ...]] = ()
    """Parameters that results spell out even at their default."""

    def __init_subclass__(cls) -> None:
        if "_is_frozen_twin" not in vars(cls):
            cls.name = normal_name(vars(cls).get("name", spec_name(cls.__name__)))
            if not cls.__module__.startswith("lbsim"):
                DEFINED[cls._setting, cls.name] = cls

    def __init__(self, **parameters: Any) -> None:
        with within(self.name):
            checked = self.parameters().from_table(parameters, "parameter")
        self._given = parameters
        self._spelling = str(checked)
        vars(self).update(checked)

    def __repr__(self) -> str:
        return self._spelling

    @classmethod
    def parameters(cls) -> type[Component]:
        """Return the model that checks and spells this class's parameters."""
        if cls not in _PARAMETERS:
            fields: dict[str, Any] = {
                key: (cls._with_units(key, hint), getattr(cls, key, ...))
                for key, hint in get_type_hints(cls, include_extras=True).items()
                if ClassVar not in (hint, get_origin(hint)) and key != "name" and key[0] != "_"
            }
            model = create_model(cls.__name__, __base__=Component, __doc__=cls.__doc__, **fields)
            model.name, model.shown = cls.name, cls.shown
            _PARAMETERS[cls] = model
        return _PARAMETERS[cls]

    @classmethod
    def _with_units(cls, key: str, hint: Any) -> Any:
        """Let a user's plain `float` take any unit, as nothing says what it measures."""
        owner = next(base for base in cls.__mro__ if key in inspect.get_annotations(base))
        is_open = not is_built_in(owner) and dimensions_of(hint) == () and takes_fractions(hint)
        return Annotated[hint, *Dimension] if is_open else hint

    def with_parameter(self, key: str, value: Any) -> Self:
        return type(self)(**{**self._given, key: value})


_PARAMETERS: dict[type[Pluggable], type[Component]] = {}
