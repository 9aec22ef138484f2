"""Nothing that has been released may go. `python -m tests.test_released` prints the list as it is now."""

import importlib
import inspect
import re
from enum import EnumType
from pathlib import Path
from typing import get_args

import msgspec
import typer

from streams.cli.main import app
from streams.config.schema import Config
from streams.web.server import ENDPOINTS

ROOT = Path(__file__).parents[1]
PACKAGES = ("pricing", "hedging", "hedging.control", "streams", "streams.backtest")
MEMBERS = {
    "hedging.control.Policy": ("allowed", "band", "decide", "positions", "rank", "simulate"),
    "hedging.control.RateTree": ("price_volatility", "roll_back"),
}


def python_names():
    for package in map(importlib.import_module, PACKAGES):
        for name in getattr(package, "__all__", ()):
            path, public = f"{package.__name__}.{name}", getattr(package, name)
            if path in MEMBERS:
                for member in MEMBERS[path]:
                    yield from parameters(f"{path}.{member}", getattr(public, member))
            # Users catch an error and are given a policy; they make neither.
            if name.endswith("Error") or name == "Policy":
                yield f"python {path}", []
            else:
                yield from parameters(path, public)


def parameters(path, function):
    """A required parameter has its place before it, unless it is by keyword. An optional one ends in =."""
    taken = (each for each in inspect.signature(function).parameters.values() if each.name != "self")
    words = []
    for place, each in enumerate(taken):
        prefix = {each.KEYWORD_ONLY: "", each.VAR_KEYWORD: "**"}.get(each.kind, f"{place}:")
        words.append(prefix + each.name if each.default is each.empty else f"{each.name}=")
    yield f"python {path}", words


def commands(command, path):
    words = []
    for parameter in command.params:
        is_flag = parameter.param_type_name == "option"
        words += [*parameter.opts, *parameter.secondary_opts] if is_flag else []
        prefix = f"{parameter.opts[0]}=" if is_flag else ""
        words += [f"{prefix}{choice}" for choice in choices(parameter.type_descriptor.annotation)]
    yield f"command {path}", words
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{path} {name}")


def choices(annotation):
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def keys(schema, definitions, path):
    """By table, its keys and the words that they take. An instrument's fields are those of the events."""
    if "$ref" in schema:
        yield from keys(definitions[schema["$ref"].rpartition("/")[2]], definitions, path)
    if "discriminator" in schema:
        return
    for each in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(each, dict):
            yield from keys(each, definitions, path)
    table, _, key = path.rpartition(".")
    if "enum" in schema:
        yield f"config {table}", [f"{key}={word}".replace(" ", "_") for word in schema["enum"]]
    for name, each in schema.get("properties", {}).items():
        yield f"config {path}", [name]
        yield from keys(each, definitions, f"{path}.{name}")


def surface():
    schema = msgspec.json.schema(Config)
    # test_docs.py holds that page to the metrics that are served.
    metrics = re.findall(r"`(curvewatch_\w+)", (ROOT / "docs/reference/http.md").read_text())
    found = {}
    for name, words in (
        *python_names(),
        *commands(typer.main.get_command(app), "curvewatch"),
        *((f"route {each.method} {each.path}", each.query) for each in ENDPOINTS),
        *keys(schema, schema["$defs"], "toml"),
        *((f"metric {name}", []) for name in metrics),
    ):
        found.setdefault(name, {}).update(dict.fromkeys(words))
    return found


def test_nothing_in_the_released_list_has_gone():
    now, gone = surface(), []
    released = [line.partition(" | ") for line in (ROOT / "tests/released.txt").read_text().splitlines()]
    for name, _, words in released:
        gone += (
            [f"{name} {word}" for word in words.split() if word not in now[name]] if name in now else [name]
        )
    assert released and gone == []


if __name__ == "__main__":
    for name, words in sorted(surface().items()):
        print(f"{name} | {' '.join(words)}" if words else name)
