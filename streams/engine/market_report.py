"""The market's part of a result: its curves, and every other input."""

from collections.abc import Mapping
from typing import Any

import msgspec

from pricing.curves.curve import FITTED
from pricing.dates.days import iso
from pricing.market.spec import MarketSpec
from pricing.risk.position import why_missing
from streams.engine.market import MarketSnapshot


def curves(spec: MarketSpec, snapshot: MarketSnapshot, close: Mapping[str, float]) -> dict[str, Any]:
    found = {name: _input(name, spec, snapshot) for name in spec.groups if name in spec.curves}
    for name, curve in snapshot.market.curves.items():
        before, misses = curve.grid.today, curve.solution.misses.tolist()
        for quote, node, miss in zip(curve.quote_set.quotes, curve.grid.nodes.tolist(), misses, strict=True):
            found[name]["quotes"][quote.name] |= {
                "close": close.get(quote.name),
                "node": iso(node),
                "discount_factor": curve.discount(node),
                "zero_rate": curve.zero_rate(node),
                "forward_rate": curve.forward_rate(min(before, node - 1), node),
                **({"miss_bp": miss} if spec.curves[name].method in FITTED else {}),
            }
            before = node
    return found


def inputs(spec: MarketSpec, snapshot: MarketSnapshot) -> dict[str, Any]:
    market = snapshot.market
    found = {
        name: _input(name, spec, snapshot)
        for name in [*market.inputs, *market.missing]
        if name not in spec.curves
    }
    for name, model in market.models.items():
        rate = model.rate
        found[name] |= {
            "quotes": {},  # they are listed with their own surface
            "mean_reversion": rate.mean_reversion,
            "volatility": rate.volatility[0] if len(rate.volatility) == 1 else list(rate.volatility),
            "beta": rate.beta,
            "price_errors": dict(model.misses),
        }
    return found


def _input(name: str, spec: MarketSpec, snapshot: MarketSnapshot) -> dict[str, Any]:
    health, built = snapshot.health, snapshot.market.inputs.get(name)
    absent = {
        quote.name: health.absent[quote.name]
        for quote in spec.groups.get(name, ())
        if quote.name in health.absent
    }
    if built is None:
        return {
            "status": "missing",
            "reasons": [why_missing(name, snapshot.market)],
            "quotes": {},
            "absent": absent,
        }
    reasons = list(health.stale.get(name, ()))
    quotes = {
        quote: {"value": value, "time": msgspec.to_builtins(snapshot.quoted[quote].time)}
        for quote, value in built.quotes.items()
    }
    return {"status": "stale" if reasons else "ok", "reasons": reasons, "quotes": quotes, "absent": absent}
