"""Validation errors in plain words: the place, the cause and the remedy."""

import re
from functools import cache
from typing import TypeVar

import msgspec
from msgspec import inspect

from pricing.errors import suggest
from streams.errors import InputError

_Struct = TypeVar("_Struct")
_NAMELESS = (inspect.AnyType, inspect.FloatType, inspect.IntType, inspect.StrType, inspect.DateType)
_REMEDIES = {
    r"missing required": "add it",
    r"Expected `date`": "write a date alone, like 2025-02-10",
    r"datetime": "write a time with its zone, like 2025-02-10T14:30:00Z",
    r"\bdate\b": "write a real date like 2025-02-10",
    r"Expected `(int|float|bool).*got `str`": "write it without quotes, units or separators",
    r"Expected `str[^,]*, got": "write it in quotes",
}


def convert(data: object, schema: type[_Struct], noun: str) -> _Struct:
    try:
        return msgspec.convert(data, schema)
    except msgspec.ValidationError as error:
        raise InputError(explain(data, schema, error, noun)) from None


def explain(data: object, schema: object, error: msgspec.ValidationError, noun: str) -> str:
    """Words a validation error with its place and remedy. `noun` is "field" or "key"."""
    if found := _unknown_name(data, _type_info(schema), "", noun):
        return found
    cause, _, place = str(error).partition(" - at `$")
    hints = [remedy for sign, remedy in _REMEDIES.items() if re.search(sign, cause)]
    cause = cause.replace("Object missing required field", f"missing {noun}").replace("`", "")
    where = place.strip("`.")
    said = f"{cause[0].lower()}{cause[1:200]}; {hints[0] if hints else 'correct it'}"
    return f"{where}: {said}" if where else said


@cache
def _type_info(schema: object) -> inspect.Type:
    return inspect.type_info(schema)


def _has_names(schema: inspect.Type) -> bool:
    return not isinstance(schema, _NAMELESS)


def _unknown_name(data: object, schema: inspect.Type, place: str, noun: str) -> str | None:
    """The first member, tag or choice that the schema does not know. msgspec names no alternative."""
    prefix = f"{place}: " if place else ""
    options = schema.types if isinstance(schema, inspect.UnionType) else (schema,)
    children: list[tuple[object, inspect.Type, str]] = []
    for option in options:
        if isinstance(option, inspect.LiteralType) and isinstance(data, str) and data not in option.values:
            return f"{prefix}{data[:60]!r} is unknown; {suggest(data, map(str, option.values))}"
        if isinstance(option, inspect.DictType) and isinstance(data, dict) and _has_names(option.value_type):
            children += [(value, option.value_type, f"{place}.{key}") for key, value in data.items()]
        if (
            isinstance(option, inspect.CollectionType)
            and isinstance(data, list)
            and _has_names(option.item_type)
        ):
            children += [(item, option.item_type, f"{place}[{n}]") for n, item in enumerate(data)]
    structs = [option for option in options if isinstance(option, inspect.StructType)]
    if structs and isinstance(data, dict):
        struct, tag_field = structs[0], structs[0].tag_field
        if tag_field is not None:
            tags, tag = {str(option.tag): option for option in structs}, data.get(tag_field)
            if not isinstance(tag, str):
                return f"{prefix}missing {noun} {tag_field}; {suggest('', tags)}"
            if tag not in tags:
                return f"{prefix}{tag_field} {tag[:60]!r} is unknown; {suggest(tag, tags)}"
            struct = tags[tag]
        fields = {field.encode_name: field.type for field in struct.fields}
        for key, value in data.items():
            if key in fields:
                children.append((value, fields[key], f"{place}.{key}" if place else key))
            elif struct.forbid_unknown_fields and key != tag_field:
                return f"{prefix}unknown {noun} {key[:60]!r}; {suggest(key, fields)}"
    return next(filter(None, (_unknown_name(*child, noun) for child in children)), None)
