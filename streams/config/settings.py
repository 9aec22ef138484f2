"""A configuration that has passed every check, with what the engine derives from it."""

from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from pricing.conventions import Conventions
from pricing.curves.term_pricer import KeyRates
from pricing.dates.tenor import parse_tenor
from pricing.risk.columns import Columns
from streams.config.checks import at, check_path, no_repeats
from streams.config.hedges import HedgeRule
from streams.config.market import CONVENTION_TABLES, market_spec
from streams.config.measures import quote_pair
from streams.config.schema import Config
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.faults import explain
from streams.events.outputs import stable_id

RELOADABLE = ("limits", "hedges", "users", "workflow", "http")


def settings_from(data: dict[str, Any]) -> "Settings":
    """From parsed TOML. A convention's table need give only the keys that differ from its default."""
    merged, defaults = dict(data), msgspec.to_builtins(Conventions())
    for table in CONVENTION_TABLES:
        if isinstance(given := data.get(table, {}), dict):
            merged[table] = defaults[table] | {
                name: defaults[table].get(name, {}) | keys if isinstance(keys, dict) else keys
                for name, keys in given.items()
            }
    try:
        return Settings(msgspec.convert(merged, Config))
    except msgspec.ValidationError as error:
        raise InputError(explain(merged, Config, error, "key")) from None


class Settings:
    """A checked `Config`, with its market's specification and the columns of a row of risk."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.spec = market_spec(config)
        self.conventions, self.quotes = self.spec.conventions, self.spec.quotes
        self.timezone = _timezone(config.timezone)
        with at("key_rates"):
            key_rates = sorted(config.key_rates, key=lambda tenor: parse_tenor(tenor).years)
            no_repeats((parse_tenor(tenor).years for tenor in key_rates), "the tenor of this many years,")
        for name, path in config.books.items():
            with at(f"books.{name}"):
                check_path(path)
        self.columns = Columns(self.spec, KeyRates(key_rates, config.key_rate_shape == "flat"))
        self.stress_ids = [name for stress in config.stress for name in stress.scenarios]
        self.has_var = config.var is not None
        for limit in config.limits:
            with at(f"limit {limit.id!r}"):
                limit.check(self)
        with at("limits"):
            no_repeats((limit.id for limit in config.limits), "id")
        for rule in config.hedges:
            with at(f"hedges for {rule.node!r}"):
                rule.check(self, config.limits)
        with at("hedges"):
            no_repeats((rule.node for rule in config.hedges), "node")
        for stress in config.stress:
            with at(f"stress {stress.id!r}"):
                stress.check(self)
        for name, table in (("var", config.var), ("files", config.files), ("fpml", config.fpml)):
            with at(name):
                if table is not None:
                    table.check(self)
        with at("users"):
            no_repeats(
                (user.token_sha256.lower()[:16] for user in config.users.values()),
                "the token whose hash starts",
            )
        for name, user in config.users.items():
            with at(f"users.{name}"):
                for node in user.nodes or ():
                    check_path(node)
        paired = (limit for limit in config.limits if limit.definition.needs == "pair")
        self.columns = self.columns.with_pairs([quote_pair(limit.bucket, self.columns) for limit in paired])
        self.limits_need_theta = any(limit.definition.needs == "theta" for limit in config.limits)
        self.hedges_need_trades = any(rule.options.needs_trades for rule in config.hedges)

    def differs_from(self, other: "Settings") -> list[str]:
        """The top-level keys whose values differ. Order counts where it orders the figures."""
        ours, theirs = self.digests(), other.digests()
        return [key for key in ours if ours[key] != theirs[key]]

    def digests(self) -> dict[str, str]:
        values = msgspec.structs.asdict(self.config)
        values |= {key: list(values[key].items()) for key in ("curves", "vols", "models")}
        return {key: stable_id(msgspec.to_builtins(value, order="sorted")) for key, value in values.items()}

    def book_path(self, book: str) -> str:
        return self.config.books.get(book, book)

    def hedge_rule(self, node: str) -> HedgeRule | None:
        """The node's own rule, or else the highest one whose book rolls up into it."""
        able = [rule for rule in self.config.hedges if is_under(rule.book, node)]
        return min(able, key=lambda rule: (rule.node != node, rule.node.count("/")), default=None)


def _timezone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone {name!r} is unknown; use an IANA name such as America/New_York") from None
