"""Describes the interface of whichever lbsim is imported, and says what one lacks of another.

A description maps each place to a list. Most lists are names. Where the place ends in "()", the
list is parameters: positional ones, then "*", then those given by name. "=" marks a default.
"""

import enum
import inspect
import json
import pkgutil
import re
import typing
from functools import cache
from importlib import import_module
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import lbsim
from lbsim.cli import main

HERE = Path(__file__).parent
TRACE = HERE / "trace.csv"

_NOT_FOR_POLICIES = """
    switches guarded returns parameters with_parameter defines ready ready_for_all model_config
    catch_up foresee end_booked dequeue time_for update_attained occupy vacate
    look_at turn_to seen_length seen_work seen_clearing note shift
    true_size arrived started run_end run_goal slot place left right host
    Job.dispatcher Servers.check
""".split()  # noqa: SIM905
_ASSIGNED_FOR_POLICIES = {
    "Server": ("index", "cores", "now"),
    "Servers": ("count", "cores", "dispatcher", "dispatchers"),
}
_MADE_BY_THE_ENGINE = ("Job", "Server", "Servers", "System")

_TINY = "--servers 2 --jobs 20 --warmup 0 --replications 2 --workers 1"
_JSON_COMMANDS = {
    "run": f"run {_TINY} --load 0.5 --slo 2 --keys zipf(count=3) --classes [{{}},{{}}]",
    "compare": "compare {folder}",
    "compare --baseline": "compare {folder} --baseline random",
    "plan": f"plan {_TINY} --arrival-rate 0.1 --target mean_response<100",
    "theory": "theory M/M/2/4 --load 0.5 --slo 2",
    "trace": "trace {trace} --no-picture",
}


def python_names():
    found = {}
    for module in (lbsim, lbsim.plot, lbsim.plugin, lbsim.theory):
        found[module.__name__] = [name for name in module.__all__ if hasattr(module, name)]
        for name in found[module.__name__]:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    return found | _described("System.sizes", _internal("Distribution"), is_made_by_users=False)


def commands():
    found = {"lbsim": [*main.commands, *(flag for option in main.params for flag in option.opts)]}
    for name, command in main.commands.items():
        arguments, flags, kinds = [], [], []
        for parameter in command.params:
            facts = parameter.to_info_dict()
            default = "" if parameter.required else f"={facts['default']!r}"
            is_argument = isinstance(parameter, click.Argument)
            spellings = [f"argument{len(arguments) + 1}"] if is_argument else parameter.opts
            (arguments if is_argument else flags).extend(word + default for word in spellings)
            traits = [*facts["type"].get("choices", ())]
            traits += ["repeats"] * (parameter.multiple or parameter.nargs == -1)
            traits += ["alone"] * bool(facts.get("is_flag") or facts.get("flag_value"))
            kinds += [f"{spellings[0]} {trait}" for trait in traits]
        found[f"lbsim {name}()"] = [*arguments, "*", *flags]
        found[f"lbsim {name}"] = kinds
    return found


def settings():
    tables = {"settings": "Settings", "trace": "TraceSpec", "classes": "ClassTable"}
    tables |= {"slowdowns": "Slowdown", "expect": "Expect"}
    found = {}
    for place, name in tables.items():
        found |= _keys(place, _internal(name))
    return found


def specs():
    found = {}
    for catalog in ("DISTRIBUTIONS", "ARRIVALS", "ESTIMATES", "VIEWS", "KEYS"):
        for component in _internal(catalog):
            found |= _keys(f"{catalog.lower()} {component.name}", component)
    for kind in (lbsim.plugin.Dispatch, lbsim.plugin.Discipline):
        for name, policy in _internal("Registry")().classes(kind).items():
            if policy.__module__.startswith("lbsim_policies"):
                found |= _keys(f"{kind.__name__.lower()} {name}", policy.parameters())
    return found


def columns():
    config = {"servers": 2, "jobs": 20, "warmup": 0, "replications": 2, "slo": 2, "timeline": 2}
    config |= {"keys": "zipf(count=3)", "record_jobs": True, "classes": [{}, {}]}
    axes = {"load": [0.5], "dispatch": ["random", "power-of-d"]}
    results = lbsim.sweep({**config, "sweep": axes}, workers=1)
    tables = {name: getattr(results, name) for name in dir(results) if name[0] != "_"}
    tables |= {"compare": results.compare(), "ranking": results.ranking()}
    tables["plan"] = lbsim.plan(config, arrival_rate=0.1, target="mean_response < 100", workers=1)
    found = {name: list(table) for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    return found | {"settings": list(results.settings[0])}


def simulated_theory_keys():
    """This stands apart as it has a long warm-up, and so needs a compiled kernel."""
    return json_keys({"theory --simulate": "theory M/M/1 --load 0.5 --slo 2 --simulate --jobs 200"})


def json_keys(lines=_JSON_COMMANDS):
    found = {}
    paths = {"{folder}": HERE / "results-v1", "{trace}": TRACE}
    for place, line in lines.items():
        words = [str(paths.get(word, word)) for word in line.split()]
        result = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
        assert result.stdout, result.stderr
        found[place] = list(dict.fromkeys(_key_paths(json.loads(result.stdout))))
    return found


PARTS = {
    part.__name__: part
    for part in (python_names, commands, settings, specs, columns, json_keys, simulated_theory_keys)
}


def breaks(released, today):
    """Return, in words, all that would stop a program written against `released`."""
    found = []
    for place, old in released.items():
        if place not in today:
            found.append(f"{place} is gone")
        elif place.endswith("()"):
            found += [f"{place}: {fault}" for fault in _parameter_breaks(old, today[place])]
        else:
            found += [f"{place}: {name} is gone" for name in old if name not in today[place]]
    return found


def _parameter_breaks(old, new):
    old_order, new_order = (
        [word.partition("=")[0] for word in words[: words.index("*")]] for words in (old, new)
    )
    if new_order[: len(old_order)] != old_order:
        yield f"the order was {old_order}, and is {new_order}"
    before, after = (dict(word.partition("=")[::2] for word in words) for words in (old, new))
    for name, default in before.items():
        if name not in after:
            yield f"{name} is gone"
        elif default and after[name] != default:
            yield f"the default of {name} was {default}, and is {after[name] or 'gone'}"
    for name in after.keys() - before.keys():
        if not after[name] and name[0] != "*":
            yield f"{name} is new, and required"


def _described(place, thing, is_made_by_users=True):
    if not getattr(thing, "__module__", "").startswith("lbsim"):
        return {}
    if not inspect.isclass(thing):
        return {f"{place}()": _parameters(thing)}
    found = {place: _members(thing)}
    if issubclass(thing, Exception):
        found[place] += [f"is a {base.__name__}" for base in thing.__mro__[1:-3]]
    elif is_made_by_users and thing.__name__ not in _MADE_BY_THE_ENGINE:
        found[f"{place}()"] = ["*"] if issubclass(thing, enum.Enum) else _parameters(thing)
    for name in found[place]:
        if inspect.isroutine(method := getattr(thing, name, None)):
            found[f"{place}.{name}()"] = _parameters(method)
    return found


def _members(cls):
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    names = []
    for base in cls.__mro__:
        if base.__module__.startswith("lbsim") and base.__name__ not in ("Native", "Record"):
            names += [*inspect.get_annotations(base), *vars(base)]
        if base.__name__ == "Distribution":
            break
    assigned = _ASSIGNED_FOR_POLICIES.get(cls.__name__, ())
    names += [name for name in assigned if name in cls.__init__.__code__.co_names]
    return [
        name
        for name in dict.fromkeys(names)
        if name[0] != "_" and {name, f"{cls.__name__}.{name}"}.isdisjoint(_NOT_FOR_POLICIES)
    ]


def _parameters(function):
    positional, named = [], []
    for one in inspect.signature(function).parameters.values():
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            named.append("*args" if one.kind is one.VAR_POSITIONAL else "**keywords")
        elif one.name != "self":
            default = "a function" if inspect.isfunction(one.default) else repr(one.default)
            word = one.name if one.default is one.empty else f"{one.name}={default}"
            (named if one.kind is one.KEYWORD_ONLY else positional).append(word)
    return [*positional, "*", *named]


def _keys(place, model):
    """Describe a checked table: its keys with their defaults, and the words that they take."""
    keys, words = ["*"], []
    for name, field in model.model_fields.items():
        key = field.alias or name
        default = field.get_default(call_default_factory=True)
        keys.append(key if field.is_required() else f"{key}={default!r}")
        words += [f"{key} = {word}" for word in _literals(field.annotation)]
    return {f"{place}()": keys, place: words}


def _literals(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [word for part in typing.get_args(annotation) for word in _literals(part)]


def _key_paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _key_paths(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _key_paths(item, f"{prefix}{key}.")


@cache
def _internal(name):
    """Find a class or a catalog by its name alone, as files have moved since the release."""
    for found in pkgutil.walk_packages(lbsim.__path__, "lbsim."):
        source = Path(found.module_finder.find_spec(found.name).origin).read_text()
        if re.search(rf"^(class )?{name}\b ?[(:=]", source, re.MULTILINE):
            return getattr(import_module(found.name), name)
    raise LookupError(f"lbsim defines no {name}; if it was renamed, look for both names here")
