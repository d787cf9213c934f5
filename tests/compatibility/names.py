"""Lists the public names that are new since the release, one to a line. To accept them:

python -m tests.compatibility.names > tests/compatibility/new_names.txt

released_names.txt holds those of release 3659326, and is never written again.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer
from pydantic import BaseModel

import aggcast
import manager.__main__
import routerd.__main__
from aggcast.cli import app
from aggcast.sweeps.sweep_file import READERS
from manager.api.openapi import openapi
from manager.routes import Routes
from manager.schemes import scheme_class, scheme_names
from manager.schemes.base import Context
from manager.state import State, Tree
from topologies.loading import BUNDLED, load_topology
from topologies.schema import topology_schema

DOCS = Path(__file__).parents[2] / "docs"


def commands(command, words="aggcast"):
    yield f"command {words}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"argument {words} {n} {p.metavar}" for n, p in enumerate(arguments, 1))
    for parameter in command.params:
        yield from (f"flag {words} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{words} {word}")


def daemons():
    for daemon in (manager.__main__, routerd.__main__):
        parser = daemon._parser()
        for flag in re.findall(r"--[a-z0-9-]+", parser.format_usage()):
            yield f"flag {parser.prog} {flag}"


def parameters(name, function):
    """A positional parameter is listed with its position, which must not change either."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(listed, 1):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" {position}"
        yield f"python {name}({parameter.name}){place}"


def python():
    for name in aggcast.__all__:
        value = getattr(aggcast, name)
        yield f"python {name}"
        if (
            inspect.isfunction(value)
            or dataclasses.is_dataclass(value)
            or hasattr(value, "_fields")
        ):
            yield from parameters(name, value)
        elif issubclass(value, BaseModel):
            yield from (f"json {name} {key}" for key in value.model_fields)
        elif not issubclass(value, Exception):
            assigned = re.findall(r"self\.([a-z]\w*)(?::.*)? = ", inspect.getsource(value))
            yield from (f"python {name}.{attribute}" for attribute in assigned)
            for member, attribute in inspect.getmembers(value):
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                    if inspect.isroutine(attribute):
                        yield from parameters(f"{name}.{member}", attribute)


def for_schemes():
    """What the docs let a scheme use."""
    state = State(load_topology("abilene"))
    routes = Routes(load_topology("abilene"))
    for owner, names in (
        (routes, "topology path distance next_hops tree reachable"),
        (state, "add_tree room trees assign"),
        (Tree, "branch"),
    ):
        kind = getattr(owner, "__name__", type(owner).__name__)
        yield from (f"python {kind}.{name}" for name in names.split() if hasattr(owner, name))
    yield from (f"python Context.{field.name}" for field in dataclasses.fields(Context))


def http():
    description = openapi()
    for path, methods in description["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} {p['name']}" for p in operation.get("parameters", ()))
    for name, schema in description["components"]["schemas"].items():
        yield from (f"json {name} {key}" for key in schema.get("properties", ()))


def schemes():
    for name in scheme_names():
        scheme = scheme_class(name)
        yield from (f"scheme {name} --tree {kind}" for kind in scheme.tree_kinds)
        yield from (f"scheme {name} --set {key}" for key in scheme.options_type.model_fields)


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from keys_of(part)


def public_names():
    # Another test keeps the reference page equal to the metrics in the code.
    metrics = re.findall(r"^\| `(aggcast_\w+)", (DOCS / "metrics.md").read_text(), re.M)
    return {
        *commands(typer.main.get_command(app)),
        *daemons(),
        *python(),
        *for_schemes(),
        *http(),
        *schemes(),
        *(f"metric {name}" for name in metrics),
        *(f"backbone {name}" for name in BUNDLED),
        *(f"topology key {key}" for key in keys_of(topology_schema())),
        *(f"sweep key {key}" for key in READERS),
    }


def released_names():
    return set(Path(__file__).with_name("released_names.txt").read_text().splitlines())


if __name__ == "__main__":
    for name in sorted(public_names() - released_names()):
        print(name)
