"""Swaps share their dates with many others, so templates resolve each period, and each run of them, once."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from pricing.context import Context
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.instruments.swap import Span, Swap
from pricing.risk.netting.ledger import POSTING, Ledger
from pricing.terms import UNDISCOUNTED, Block, Flows

Inputs = tuple[str, ...]

_MOST_TEMPLATES, _MOST_STYLES = 1 << 16, 1 << 10  # a template takes about 1 kB
_style = attrgetter(*(set(Swap.__struct_fields__) - {"side", "notional", "rate", "start", "end"}))


class SwapTemplate(NamedTuple):
    """A swap's remaining flows, for a unit of notional that receives the fixed rate."""

    inputs: Inputs
    stand_ins: tuple[str, ...]
    ledger: Ledger
    postings: bytes


class _Style:
    """The swaps that differ only in side, notional, rate, start and end."""

    def __init__(self, inputs: Inputs, ledger: Ledger) -> None:
        self._inputs, self._ledger = inputs, ledger
        self._postings: dict[Span, bytes] = {}
        self._on_stand_in: set[Span] = set()  # on a stand-in fixing

    def template(self, unit: Swap, context: Context) -> SwapTemplate:
        spans, known = list(unit.spans(context.conventions)), self._postings
        try:
            postings = b"".join(map(known.__getitem__, spans))
        except KeyError:
            self._learn(unit, [span for span in spans if span not in known], context)
            postings = b"".join(map(known.__getitem__, spans))
        stand_ins = (unit.index,) if self._on_stand_in and not self._on_stand_in.isdisjoint(spans) else ()
        return SwapTemplate(self._inputs, stand_ins, self._ledger, postings)

    def _learn(self, unit: Swap, spans: Sequence[Span], context: Context) -> None:
        flows, periods = unit.over(spans, context)
        if len(spans) > 1 and (flows.stand_in or len(periods) < len(spans)):  # it cannot be told which
            for half in (spans[: len(spans) // 2], spans[len(spans) // 2 :]):
                self._learn(unit, half, context)
            return
        numbers, first = self._ledger.pricer.table.numbers(flows.terms), 0
        self._postings[spans[0]] = b""  # if it has been paid
        for span, (_, _, stop, annuity) in zip(spans, periods, strict=False):
            per_rate = [0.0] * (stop - first - 1) + [annuity]
            self._postings[span] = b"".join(
                map(POSTING.pack, numbers[first:stop], flows.amounts[first:stop], per_rate)
            )
            first = stop
        if flows.stand_in:
            self._on_stand_in.update(spans)


class SwapTemplates:
    """The templates of one context. `ledger_for` gives the ledger of trades that need some inputs."""

    def __init__(self, context: Context, ledger_for: Callable[[Inputs, Block], Ledger]) -> None:
        self._context, self._ledger_for = context, ledger_for
        self._styles: dict[object, _Style] = {}
        self._templates: dict[object, SwapTemplate | None] = {}

    def of(self, swap: Swap) -> SwapTemplate | None:
        """Its template. None if it must be resolved alone: its flows do not scale, or there are none."""
        if swap.notionals is not None or swap.fixed_periods:
            return None
        style = _style(swap), swap.observation_shift is True  # which would otherwise pass for 1
        try:
            return self._templates[key := (swap.start, swap.end, style)]
        except KeyError:
            if len(self._templates) >= _MOST_TEMPLATES or len(self._styles) >= _MOST_STYLES:
                self._styles, self._templates = {}, {}
        template = None
        with suppress(PricingError, ArithmeticError, LookupError):  # on its own, it will say why
            unit = replace(swap, side="receive", notional=1.0, rate=0.0)
            template = self._style(style, swap).template(unit, self._context)
        self._templates[key] = template if template and template.postings else None
        return self._templates[key]

    def _style(self, key: object, swap: Swap) -> _Style:
        if key not in self._styles:
            conventions = self._context.conventions
            block = conventions.swap_block(swap.index)
            inputs = ResolvedTrade([Flows(block, (UNDISCOUNTED, 1.0))]).inputs(conventions.currency)
            self._styles[key] = _Style(inputs, self._ledger_for(inputs, block))
        return self._styles[key]
