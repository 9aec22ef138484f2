"""The rule for a hedge on demand: the node's own, changed as the caller says."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from pricing.errors import suggest
from streams.config.base import at, check_path
from streams.config.hedges import HedgeRule
from streams.config.methods import METHODS, table_of
from streams.config.settings import Settings
from streams.errors import InputError
from streams.events.validation import convert

_EITHER = {"budget": "target", "target": "budget"}  # asking for one overrides the other


def rule_for(settings: Settings, node: str, method: str | None, keys: Mapping[str, Any]) -> HedgeRule:
    """The rule for a one-off hedge. `keys` are the method's; a `utility` function is taken as it is."""
    if method is not None and method not in METHODS:
        raise InputError(f"method {method!r} is unknown; {suggest(method, METHODS)}")
    check_path(node)
    rule = settings.hedge_rule(node)
    if method and not METHODS[method].needs_instruments and (rule is None or rule.node != node):
        rule = HedgeRule(node, f"{node}/hedges")
    if rule is None and "trade" in keys:
        raise InputError("--trade names what to hedge by option; give --method put or --method superhedge")
    if rule is None:
        ruled = ", ".join(rule.node for rule in settings.config.hedges) or "none"
        raise InputError(
            f"no hedge is configured for {node!r} (nodes that have one: {ruled}); "
            "add a [[hedges]] entry with its node, book and instruments"
        )
    method = method or rule.method
    table = getattr(rule, table_of(method))
    overridden = [_EITHER[key] for key in keys if key in _EITHER]
    given = msgspec.to_builtins({k: v for k, v in asdict(table).items() if k not in overridden}) | dict(keys)
    is_function = hasattr(table, "utility") and callable(keys.get("utility"))
    functions = {"utility": given.pop("utility")} if is_function else {}
    with at(f"the {method} method"):
        rule = rule.using(method, replace(convert(given, type(table), "key"), **functions))
    rule.check(settings, settings.config.limits)
    return rule
