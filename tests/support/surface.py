"""What a program can rely on, as plain data. Run it to print the surface of the pcts that Python finds."""

import argparse
import dataclasses
import enum
import inspect
import json
from importlib import import_module

import pcts
from pcts.cli.arguments import build_parser

MODULES = ("pcts", "pcts.audit", "pcts.testing", "pcts.twostage")


def parameters(function):
    """`place:name=default` for each. The place is `*` for a keyword; `?` stands for an elaborate default."""
    found = []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        plain = isinstance(one.default, str | int | float | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=?"
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            found.append(f"{one.kind.description}=?")
        else:
            found.append(f"{'*' if one.kind is one.KEYWORD_ONLY else place}:{one.name}{default}")
    return found


def described(name, value):
    if isinstance(value, enum.EnumMeta):
        return {name: [f"{member.name}={member.value}" for member in value]}
    if not callable(value):
        return {name: [f"{item}=?" for item in value]}
    if not inspect.isclass(value):
        return {name: parameters(value)}
    if issubclass(value, BaseException):
        return {name: [f"{base.__name__}=?" for base in value.__mro__]}
    found = {name: parameters(value)}
    for key in dir(value):
        member = inspect.getattr_static(value, key)
        if not key.startswith("_") and isinstance(member, property):
            found[f"{name}.{key}"] = []
        elif not key.startswith("_") and inspect.isroutine(member):
            found[f"{name}.{key}"] = parameters(getattr(value, key))
    return found


def flags(parser):
    """A positional argument that is required has no `=`, like such a parameter."""
    found = []
    for action in parser._actions:
        needed = "" if action.required else "=?"
        for name in action.option_strings or [action.dest]:
            found.append(f"{name}{' VALUE' * (action.nargs != 0)}{needed}")
            found += [f"{name}={choice}" for choice in action.choices or ()]
    return found


def surface():
    """By public name, its parameters, fields, members or flags."""
    found, case = {}, pcts.example("four_bus")
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found |= described(f"{module.__name__}.{name}", getattr(module, name))
    for table in ("buses", "lines", "generators"):
        found[f"case.{table}"] = [f"{field.name}=?" for field in dataclasses.fields(getattr(case, table))]
    found["settings"] = parameters(type(pcts.Solver(case)._settings))
    commands = next(one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    found["$ pcts"] = flags(build_parser())
    return found | {f"$ pcts {name}": flags(parser) for name, parser in commands.choices.items()}


if __name__ == "__main__":
    print(
        "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(row)}" for key, row in surface().items()) + "\n}"
    )
