"""Code and command lines that work with a release keep working.

Each `released-api-*.json` records one release by public path, so private modules may move freely.
To record another, run this file with that release on the path, and its number as the argument.
"""

import argparse
import ast
import inspect
import json
import re
import runpy
import sys
import textwrap
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import pytest

import pypsa_robust as pr

FIXTURES = Path(__file__).parents[1] / "fixtures"
#: Users get these as results and never build them, so their constructors are private.
RESULTS = {
    *("Backtest", "Diagnosis", "Dispatch", "FittedUncertainty", "Plan", "Report", "Run"),
    *("Operation", "StorageSize", "Validation", "Witness"),
}


def find(path):
    """`pypsa_robust.validate` is a function as an attribute, and a module when imported from."""
    module, _, name = path.rpartition(".")
    return getattr(sys.modules.get(module) or resolve_name(module), name)


def parameters_of(function):
    """For each parameter: its position, whether it can be named, and its default."""
    found = {}
    for at, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            found["*" if own.kind is own.VAR_POSITIONAL else "**"] = {}
            continue
        found[own.name] = {} if own.kind is own.KEYWORD_ONLY else {"position": at}
        if own.kind is not own.POSITIONAL_ONLY:
            found[own.name]["keyword"] = True
        found[own.name]["default"] = "required" if own.default is own.empty else repr(own.default)
    return found


def attributes_of(kind):
    """The names that a class defines, annotates or assigns to ``self``."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("pypsa_robust"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
                is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                if is_set and getattr(node.value, "id", "") == "self":
                    names.add(node.attr)
    special = {"__call__", "__len__", "__iter__", "__getitem__", "__bool__", "__contains__"}
    return sorted(name for name in names if not name.startswith("_") or name in special)


def describe(path):
    thing = find(path)
    if not inspect.isclass(thing):
        return {path: {"parameters": parameters_of(thing)}}
    bases = [base.__name__ for base in thing.__mro__[1:-1] if not base.__name__.startswith("_")]
    found = {path: {"bases": dict.fromkeys(bases, True)}}
    if thing.__name__ not in RESULTS and not issubclass(thing, BaseException):
        found[path]["parameters"] = parameters_of(thing)
    for name in attributes_of(thing):
        member = getattr(thing, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[f"{path}.{name}"] = {"is_method": is_method}
        if is_method:
            found[f"{path}.{name}"]["parameters"] = parameters_of(member)
    return found


def describe_command_line():
    """Catch the parser that ``python -m pypsa_robust`` uses."""
    stop = {"autospec": True, "side_effect": SystemExit}
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", **stop) as parse,
        pytest.raises(SystemExit),
    ):
        runpy.run_module("pypsa_robust", run_name="__main__")
    found, parsers = {}, [("pypsa-robust", parse.call_args.args[0])]
    for command, parser in parsers:
        flags = {}
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                parsers += [(f"{command} {name}", own) for name, own in action.choices.items()]
                continue
            for flag in action.option_strings or [action.dest]:
                flags[flag] = {
                    "default": "required" if action.required else str(action.default),
                    "nargs": action.nargs,
                    "repeats": isinstance(action, argparse._AppendAction),
                    "choices": dict.fromkeys(action.choices or (), True),
                }
        found[command] = {"parameters": flags}
    return found


def breaks(old, new, where=""):
    """What the record has and the code has not, and what the code newly requires."""
    if not isinstance(old, dict):
        return [] if old in (new, "required") else [f"{where} was {old} and is {new}"]
    found = [f"{where} {key} is gone".strip() for key in old if key not in new]
    for key in new:
        if key in old:
            found += breaks(old[key], new[key], f"{where} {key}".strip())
        elif where.endswith("parameters") and new[key].get("default") == "required":
            found.append(f"{where} {key} is new and required")
    return found


@pytest.mark.parametrize("release", [1, 2])
def test_the_released_names_parameters_and_flags_remain(release):
    record = json.loads((FIXTURES / f"released-api-{release}.json").read_text("utf-8"))
    present = describe_command_line()
    for path in record["names"]:
        present |= describe(path)
    assert breaks(record["api"], present) == []


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, new=0, *, c=2, **more: 0, []),
        (lambda a=None, b=1, *, c=2: 0, []),
        (lambda a, b=1: 0, ["parameters c is gone"]),
        (lambda a, b=5, *, c=2: 0, ["parameters b default was 1 and is 5"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["parameters b position was 1 and is 2"]),
        (lambda a, b=1, *, c=2, new: 0, ["parameters new is new and required"]),
    ],
)
def test_additions_pass_and_breaks_are_named(later, expected):
    released = parameters_of(lambda a, b=1, *, c=2: 0)
    assert breaks(released, parameters_of(later), "parameters") == expected


if __name__ == "__main__":
    reference = (Path(pr.__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    names, api = [f"pypsa_robust.{name}" for name in pr.__all__], describe_command_line()
    for path in re.findall(r"^::: (\S+)", reference, re.MULTILINE):
        names += [f"{path}.{name}" for name in getattr(find(path), "__all__", ())] or [path]
    names = sorted({path for path in names if not inspect.ismodule(find(path))})
    for path in names:
        api |= describe(path)
    lines = ",\n".join(f"{json.dumps(path)}: {json.dumps(own)}" for path, own in api.items())
    record = FIXTURES / f"released-api-{sys.argv[1]}.json"
    record.write_text(f'{{"names": {json.dumps(names)},\n"api": {{\n{lines}\n}}}}\n', "utf-8")
