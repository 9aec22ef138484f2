"""A configuration in the making: commented tables, which are written out as TOML."""

import textwrap
import tomllib
from dataclasses import dataclass, field
from typing import Any

import tomlkit

from streams.cli.render.tables import plain
from streams.config.settings import Settings, settings_from

_WIDTH = 110


@dataclass
class Section:
    """A table under a comment. `path` is its name, part by part; `repeats` makes it one of an array."""

    path: tuple[str, ...]
    keys: dict[str, Any]
    comment: str = ""
    repeats: bool = False

    def text(self) -> str:
        table: Any = {key: _formatted(key, value) for key, value in self.keys.items()}
        table = [table] if self.repeats else table
        for name in reversed(self.path):
            table = {name: table}
        return _comment(self.comment) + tomlkit.dumps(table)


@dataclass
class ConfigDraft:
    """The sections so far. `missing` is what keeps trades from being priced, and `notes` other advice."""

    sections: list[Section] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def settings(self) -> Settings:
        return settings_from(tomllib.loads(self.text("")))

    def text(self, heading: str) -> str:
        remarks = [*(f"Missing: {each}" for each in self.missing), *(f"Note: {each}" for each in self.notes)]
        opening = "#\n".join(map(_comment, [heading, *remarks]))
        text = "\n".join([opening, *(section.text() for section in self.sections)])
        # TOML lets some control characters stand in a string, and this may be printed on a terminal.
        return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08X}" for c in text)


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(plain(text), _WIDTH - 2, break_on_hyphens=False))


def _formatted(key: str, value: object) -> object:
    """The value, with a whole number's thousands marked and a long list wrapped to the width."""
    if type(value) is int:
        return tomlkit.integer(f"{value:_}")
    if not isinstance(value, list):
        return value
    widths = [len(tomlkit.item(each).as_string()) + len(", ") for each in value]
    if len(f"{key} = ") + sum(widths) <= _WIDTH:
        return value
    array, first = tomlkit.array(), 0
    for end in range(1, len(value) + 1):
        if end == len(value) or sum(widths[first : end + 1]) >= _WIDTH:
            array.add_line(*value[first:end], indent="  ")
            first = end
    array.add_line(indent="")
    return array
