"""The quotes that a proposal is priced on, and whether they can still be dealt at."""

from collections.abc import Mapping, Sequence

import numpy as np

from pricing.arrays import BP, Floats
from pricing.curves.quotes import Quote
from pricing.instruments.fx import FxForward
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import fx_input
from pricing.market.market import Market
from pricing.risk.position import marks_of, needs
from streams.config.settings import Settings
from streams.engine.data_quality import STALE
from streams.engine.market import MarketSnapshot
from streams.events.outputs import Proposal
from streams.hedgers.universe import resolve

# On the scale of `Quote.rate`. Wide enough that a proposal outlasts a ticking market's noise.
OFF_MARKET_BP = 4.0
_MATERIAL = 0.1  # of a trade's largest sensitivity of that kind


def priced_on(
    instruments: Sequence[AnyInstrument], rows: Floats, settings: Settings, market: Market
) -> tuple[tuple[str, ...], dict[str, float]]:
    """Every input that they need, and the values of the quotes that chiefly set their rates and prices."""
    columns, inputs, names = settings.columns, set[str](), set[str]()
    for instrument, row in zip(instruments, np.abs(np.nan_to_num(rows)).tolist(), strict=True):
        trade = resolve(instrument, market)
        inputs.update(needed := needs(trade, market))
        for ladder in (columns.delta | columns.basis_delta, columns.vega):
            least = _MATERIAL * max((row[n] for n in ladder.values()), default=0.0)
            names.update(name for name, n in ladder.items() if row[n] > least)
        rates = map(fx_input, columns.fx_delta) if isinstance(instrument, FxForward) else ()
        for name in (*marks_of(trade), *(rate for rate in rates if rate in needed)):
            names.update(market.inputs[name].quotes)
    values = quoted(sorted(names), settings.quotes, market)
    return tuple(sorted(inputs)), {name: value for name, value in values.items() if value is not None}


def quoted(
    names: Sequence[str] | Mapping[str, float], quotes: Mapping[str, Quote], market: Market
) -> dict[str, float | None]:
    """Their values in this market. One that plays no part has none."""
    return {
        name: market.values.get(quotes[name].group, {}).get(name)
        if name in quotes and name not in market.left_out
        else None
        for name in names
    }


def why_off_market(
    proposal: Proposal, values: Mapping[str, float | None], quotes: Mapping[str, Quote]
) -> str | None:
    for name, then in proposal.quotes.items():
        if (now := values.get(name)) is None or name not in quotes:
            return f"{name} is no longer quoted"
        if now != then and abs(quotes[name].rate(now) - quotes[name].rate(then)) > OFF_MARKET_BP * BP + 1e-12:
            return f"{name} has moved from {then:.6g} to {now:.6g}"
    return None


def doubts_about(proposal: Proposal, snapshot: MarketSnapshot) -> tuple[str, ...]:
    """What is wrong with the inputs of its own trades."""
    found = (
        issue.reason
        for issue in snapshot.issues
        if issue.severity >= STALE and any(name in proposal.inputs for name in issue.inputs)
    )
    return tuple(dict.fromkeys(found))
