"""Arguments and options that several commands share, and the parsing of their values."""

import datetime
import tomllib
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streams.errors import InputError

if TYPE_CHECKING:
    from streams.cluster.kafka.topics import Topics


class DateOrderName(StrEnum):
    """The values of `--dates`."""

    MONTH_FIRST = "month-first"
    DAY_FIRST = "day-first"


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Trades and market data: CSV, xlsx, FpML or JSON Lines."),
]
Config = Annotated[Path, typer.Option("--config", "-c", help="The TOML configuration.")]
Date = Annotated[
    str | None, typer.Option(metavar="YYYY-MM-DD", help="Stop at the end of this valuation date.")
]
LastClose = Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last close.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
DateOrder = Annotated[
    DateOrderName | None, typer.Option(help="How to read 01/02/2024, if a file does not show it.")
]
Party = Annotated[str | None, typer.Option(metavar="NAME", help="Whose side of FpML trades to take.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of an embedded monitor's state.")]
Cluster = Annotated[str, typer.Option(metavar="NAME", help="Prefix of the cluster's topics and Redis keys.")]

_BROKER = typer.Option("--broker", metavar="URL", help="kafka://HOST:PORT, or kafka+tls://HOST:PORT.")
_REDIS = typer.Option("--redis", metavar="URL", help="redis://HOST:PORT, or rediss://HOST:PORT for TLS.")
BrokerUrl = Annotated[str, _BROKER]
MaybeBrokerUrl = Annotated[str | None, _BROKER]
RedisUrl = Annotated[str, _REDIS]
MaybeRedisUrl = Annotated[str | None, _REDIS]


def parse_date(flag: str, text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a date; write one like 2025-02-10") from None


def parse_keys(given: Sequence[str]) -> dict[str, Any]:
    """The values of `--set KEY=VALUE` options, each read as TOML."""
    keys: dict[str, Any] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set {text!r} is not KEY=VALUE; write one like max_tickets=3")
        try:
            found = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            found = {key.strip(): value.strip()}  # a word needs no quotes
        for name, item in found.items():
            is_more = isinstance(item, dict) and isinstance(keys.get(name), dict)
            keys[name] = keys[name] | item if is_more else item
    return keys


def topics_of(broker: str, cluster: str) -> "Topics":
    from streams.cluster.addresses import Broker
    from streams.cluster.kafka.topics import Topics

    return Topics(Broker(broker), cluster)
