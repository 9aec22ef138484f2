"""A configuration that has passed every check, with what the stages derive from it."""

from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from pricing.conventions import Conventions
from pricing.curves.term_pricer import KeyRates
from pricing.dates.tenor import parse_tenor
from pricing.risk.columns import PV, TOTALS, Columns, Pair
from streams.config.checks import at, check_known, check_path, no_repeats
from streams.config.hedges import HedgeRule
from streams.config.market import CONVENTION_TABLES, market_spec
from streams.config.schema import Config, Limit
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.faults import explain
from streams.events.outputs import stable_id

RELOADABLE = ("limits", "hedges", "users", "workflow", "http")
LARGE_MOVES = ("var", "es", "stress", "loss")  # measures that are no column of a row of risk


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
        pairs = []
        for limit in config.limits:
            with at(f"limit {limit.id!r}"):
                self._check_limit(limit)
                if limit.measure == "cross_gamma":
                    pairs.append(self._pair(limit.bucket))
        with at("limits"):
            no_repeats((limit.id for limit in config.limits), "id")
        for rule in config.hedges:
            with at(f"hedges for {rule.node!r}"):
                rule.check(self)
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
        self.columns = self.columns.with_pairs(pairs)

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

    def buckets(self, limit: Limit) -> dict[str | None, tuple[int, tuple[str, ...]]]:
        """For each bucket that a limit holds on: its column, and the quotes without which it is unknown."""
        if limit.measure == "stress":
            return dict.fromkeys(self.stress_ids if limit.bucket is None else [limit.bucket], (PV, ()))
        if limit.measure in LARGE_MOVES:
            return {None: (PV, ())}
        if limit.measure in TOTALS and limit.bucket is None:
            return {None: (TOTALS[limit.measure], ())}
        if limit.measure == "cross_gamma":
            pair = self._pair(limit.bucket)
            return {limit.bucket: (self.columns.cross_gamma[pair], pair)}
        columns: dict[str, int] = getattr(self.columns, limit.measure)
        return {
            bucket: (columns[bucket], (bucket,))
            for bucket in (columns if limit.bucket is None else [limit.bucket])
        }

    def hedge_rule(self, node: str) -> HedgeRule | None:
        """The node's own rule, or else the highest one whose book rolls up into it."""
        able = [rule for rule in self.config.hedges if is_under(rule.book, node)]
        return min(able, key=lambda rule: (rule.node != node, rule.node.count("/")), default=None)

    def _check_limit(self, limit: Limit) -> None:
        check_path(limit.node)
        if (path := self.book_path(limit.node)) != limit.node:
            raise InputError(f"[books] maps {limit.node!r} away, so nothing would count here; use {path!r}")
        if (limit.limit is None) == (limit.min is None and limit.max is None):
            raise InputError("give either limit, which holds on the absolute value, or min and/or max")
        if limit.min is not None and limit.max is not None and limit.min >= limit.max:
            raise InputError(f"min {limit.min:g} is not below max {limit.max:g}; swap or widen them")
        if limit.hysteresis >= limit.warn:
            raise InputError("hysteresis must be below warn, or a warning could never clear")
        if limit.measure in ("dv01", "gamma", "theta", "var", "es", "loss") and limit.bucket is not None:
            raise InputError(f"{limit.measure} has no buckets; remove bucket, or use delta or key_rate")
        if limit.measure in ("var", "es") and self.config.var is None:
            raise InputError(
                f"{limit.measure} is not being worked out; add a [var] table, which may be empty"
            )
        if limit.measure == "stress":
            if not self.stress_ids:
                raise InputError("there is no stress scenario, so this would hold on nothing; add [[stress]]")
            if limit.bucket is not None:
                check_known("stress", limit.bucket, self.stress_ids)
        if limit.measure in LARGE_MOVES:
            return
        if limit.measure != "cross_gamma" and (limit.bucket is not None or limit.measure not in TOTALS):
            if not (known := getattr(self.columns, limit.measure)):
                raise InputError(
                    f"nothing configured has a {limit.measure}, so this would hold on nothing; remove it"
                )
            if limit.bucket is not None:
                check_known("bucket", limit.bucket, known)

    def _pair(self, bucket: str | None) -> Pair:
        names = (bucket or "").split("/")
        if len(names) != 2:
            raise InputError('cross_gamma needs two quotes as its bucket, like "UST.PAR.2Y/UST.PAR.10Y"')
        for name in names:
            check_known("quote", name, self.columns.delta)
        first, second = sorted(names, key=list(self.columns.delta).index)
        return first, second


def _timezone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone {name!r} is unknown; use an IANA name such as America/New_York") from None
