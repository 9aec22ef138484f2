"""Selects the node and the policies of a hedging backtest from what the user asked for."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from pricing.errors import suggest
from streams.backtest.delta import DeltaOptions, DeltaPolicy, Replicable
from streams.backtest.policy import HedgingPolicy, ProposalPolicy
from streams.config.base import at, check_path
from streams.config.settings import Settings
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Exercise, Trade, Unreadable
from streams.events.validation import explain
from streams.hedgers.ad_hoc import rule_for

POLICIES = ("none", "duration", "duration-daily", "key-rate", "key-rate-daily", "control", "delta")

_DAILY = "-daily"


class BacktestRequest(NamedTuple):
    """What to backtest. No `policies` means all that apply; `keys` are by policy; `trade` is run alone."""

    node: str | None = None
    policies: Sequence[str] = ()
    keys: Mapping[str, Mapping[str, Any]] = {}
    trade: str | None = None
    first: datetime.date | None = None
    last: datetime.date | None = None


class Selection(NamedTuple):
    """The node and the policies to run, and why each of the others does not apply."""

    node: str
    policies: dict[str, HedgingPolicy | None]
    left_out: dict[str, str]


def only_trade(entries: Iterable[Entry], trade_id: str | None) -> Iterator[Entry]:
    """The entries of the market and of that one trade; with no `trade_id`, all of them."""
    for entry in entries:
        item = entry.item
        about = item.id if isinstance(item, Trade | Cancel | Exercise) else None
        about = item.trade if isinstance(item, Unreadable) else about
        if trade_id is None or about in (None, trade_id, EXERCISE_OF + trade_id):
            yield entry


def select_policies(settings: Settings, request: BacktestRequest, entries: Iterable[Entry]) -> Selection:
    """Check a request against the entries, of which it reads only the trades' books and which are options."""
    for name in (*request.policies, *request.keys):
        if name not in POLICIES:
            raise InputError(f"policy {name!r} is unknown; {suggest(name, POLICIES)}")
    if request.first and request.last and request.first > request.last:
        raise InputError(f"the first date, {request.first}, is after the last, {request.last}; swap them")
    trades = {
        (item.id, settings.book_path(item.book), isinstance(item.instrument, Replicable)): None
        for entry in entries
        if isinstance(item := entry.item, Trade)
    }
    if request.trade is not None:
        ids = [trade_id for trade_id, *_ in trades]
        if request.trade not in ids:
            raise InputError(f"no trade has the id {request.trade!r}; {suggest(request.trade, ids)}")
        trades = {trade: None for trade in trades if trade[0] == request.trade}
    books = list(dict.fromkeys(book for _, book, _ in trades))
    node = request.node or (_only_node(settings) if request.trade is None else books[-1])
    check_path(node)
    if not any(is_under(book, node) for book in books):
        known = suggest(node, books) if books else "give a file of trades too"
        raise InputError(f"no trade in these files is under {node}; {known}")
    has_options = any(is_option and is_under(book, node) for _, book, is_option in trades)
    return _policies(settings, request, node, has_options)


def _only_node(settings: Settings) -> str:
    ruled = [rule.node for rule in settings.config.hedges]
    if len(ruled) != 1:
        raise InputError(
            f"give --node, the node to backtest (nodes that have a hedge: {', '.join(ruled) or 'none'}), "
            "or --trade, an option to replicate"
        )
    return ruled[0]


def _policies(settings: Settings, request: BacktestRequest, node: str, has_options: bool) -> Selection:
    has_rule = settings.hedge_rule(node) is not None and request.trade is None
    usual = [name for name in POLICIES if name == "none" or (has_options if name == "delta" else has_rule)]
    names = list(dict.fromkeys(request.policies or usual))
    for name, keys in request.keys.items():
        if name not in names or name == "none":
            why = "takes no keys" if name == "none" else "is not among the policies that are run"
            raise InputError(f"{name} {why}; remove {', '.join(f'{name}.{key}' for key in keys)}")
    if "delta" in names and not has_options:
        raise InputError(f"the delta policy needs an option, and {node} holds none; choose another policy")
    selection = Selection(node, {}, {})
    for name in names:
        try:
            selection.policies[name] = _policy(settings, node, name, request.keys.get(name, {}))
        except InputError as error:
            if request.policies or name in request.keys:
                raise
            selection.left_out[name] = str(error)
    return selection


def _policy(settings: Settings, node: str, name: str, keys: Mapping[str, Any]) -> HedgingPolicy | None:
    if name == "none":
        return None
    if name == "delta":
        with at("the delta policy"):
            try:
                return DeltaPolicy(msgspec.convert(keys, DeltaOptions))
            except msgspec.ValidationError as error:
                raise InputError(explain(dict(keys), DeltaOptions, error, "key")) from None
    rule = rule_for(settings, node, name.removesuffix(_DAILY), keys)
    if name == "key-rate-daily" and rule.key_rate.objective == "least-cost" and "objective" not in keys:
        # Least cost has nothing to trade below a warning.
        rule = rule_for(settings, node, "key-rate", {**keys, "objective": "first-order"})
    return ProposalPolicy(rule, daily=rule.definition.is_always_on or name.endswith(_DAILY))
