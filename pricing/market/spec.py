"""What a market is made of: every quote, in the group that it builds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from math import inf, log

from msgspec.structs import astuple

from pricing.conventions import Conventions, ShortRateModel
from pricing.curves.curve import FITTED, CurveSpec
from pricing.curves.quotes import (
    BasisQuote,
    BondPriceQuote,
    CurveQuote,
    FraQuote,
    Quote,
    SwapQuote,
)
from pricing.dates.tenor import parse_tenor
from pricing.errors import PricingError, suggest
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote

FX, PRICES = "exchange rates", "prices"


class FxQuote(Quote, frozen=True):
    """The spot price of `base` in `counter`."""

    base: str
    counter: str

    def rate(self, value: float) -> float:
        return log(value) / 10  # so that the usual threshold for a jump is 5%

    def is_a_slip(self, before: float, after: float) -> bool:
        return not 0.5 < after / before < 2

    def check(self, value: float, conventions: Conventions) -> None:
        if not 1e-6 <= value <= 1e6:
            raise PricingError(
                f"{self.name} {value:g} is no exchange rate; give one {self.base} in {self.counter}"
            )


def parse_fx_quote(name: str) -> FxQuote:
    if not (match := re.fullmatch(r"FX\.([A-Z]{3})([A-Z]{3})", name)) or match[1] == match[2]:
        raise PricingError(f"{name!r} is not an exchange rate; write one like FX.EURUSD")
    return FxQuote(name, FX, *match.groups())


class MarketSpec:
    """The configured market, with `curves` in build order. Raises if a part that is needed is absent."""

    def __init__(
        self,
        conventions: Conventions,
        curves: Sequence[CurveSpec],
        others: Iterable[Quote] = (),
        fixing_jump: float = inf,
    ) -> None:
        self.conventions = conventions
        self.fixing_jump = fixing_jump  # a fixing further than this from its neighbours may be doubted
        self.calendar = conventions.curve_calendar(curves[0].name)  # theta runs to its next business day
        self.curve_quotes: list[CurveQuote] = [quote for curve in curves for quote in curve.quotes]
        self.parents = {curve.name: _parents(curve, conventions) for curve in curves}
        self.curves = _in_order({curve.name: curve for curve in curves}, self.parents)
        self.groups: dict[str, list[Quote]] = {curve.name: list(curve.quotes) for curve in curves}
        for quote in others:
            self.groups.setdefault(quote.group, []).append(quote)
        self.quotes = {quote.name: quote for group in self.groups.values() for quote in group}
        self.vols = {
            name: vols
            for name, group in self.groups.items()
            if (vols := [q for q in group if isinstance(q, VolQuote)])
        }
        for quotes in self.vols.values():
            self._check_vols(quotes)
        self.fx_paths = self._fx_paths()
        self.targets = {curve: self._targets(curve, model) for curve, model in conventions.models.items()}

    def _check_vols(self, quotes: Sequence[VolQuote]) -> None:
        if absent := [
            name for name in self.conventions.swap_block(quotes[0].index)[:2] if name not in self.curves
        ]:
            raise PricingError(f"{quotes[0].name} needs the curve {absent[0]}; add [curves.{absent[0]}]")
        if len({quote.strike is None for quote in quotes if isinstance(quote, CapQuote)}) > 1:
            raise PricingError(f"{quotes[0].index} has caps both at the money and by strike; keep one kind")
        if isinstance(quotes[0], SwaptionQuote) and all(getattr(quote, "offset", 0) for quote in quotes):
            raise PricingError(f"{quotes[0].name} is part of a smile; list at-the-money swaptions too")
        seen: dict[object, str] = {}
        for quote in quotes:
            if (twin := seen.setdefault(astuple(quote)[1:], quote.name)) != quote.name:
                raise PricingError(f"{twin} and {quote.name} are the same option; keep one")

    def _fx_paths(self) -> dict[str, list[tuple[str, int]]]:
        """For each currency, the quotes and powers whose product is its price in the reporting one."""
        quotes = [quote for quote in self.groups.get(FX, ()) if isinstance(quote, FxQuote)]
        paths: dict[str, list[tuple[str, int]]] = {self.conventions.currency: []}
        for _ in quotes:
            for quote, known in ((quote, dict(paths)) for quote in quotes):
                for new, old, power in ((quote.base, quote.counter, 1), (quote.counter, quote.base, -1)):
                    if old in known and new not in known:
                        paths[new] = [(quote.name, power), *known[old]]
        used = {name for path in paths.values() for name, _ in path}
        if spare := [quote.name for quote in quotes if quote.name not in used]:
            raise PricingError(
                f"{spare[0]} follows from the other exchange rates, or leads to no currency in use; remove it"
            )
        for curve in self.curves:
            if (currency := self.conventions.currency_of(curve)) not in paths:
                raise PricingError(
                    f"the curve {curve} is in {currency} but currency is {self.conventions.currency}; "
                    f'add [fx] quotes = ["FX.{currency}{self.conventions.currency}"]'
                )
        del paths[self.conventions.currency]
        return paths

    def _targets(self, curve: str, model: ShortRateModel) -> list[VolQuote]:
        """The quotes that a model is fitted to: by default, the at-the-money ones nearest to its curve."""
        if curve not in self.curves:
            raise PricingError(f"models.{curve} names no curve; {suggest(curve, self.curves)}")
        for tenor in model.volatility if isinstance(model.volatility, dict) else ():
            parse_tenor(tenor)
        if model.volatility is not None:
            levels = (
                list(model.volatility.values()) if isinstance(model.volatility, dict) else [model.volatility]
            )
            if model.calibrate_to or not levels or max(levels) * 0.04**model.beta > 0.05:
                raise PricingError(
                    f"models.{curve}: give either calibrate_to or a volatility, as a decimal like 0.01"
                )
            return []
        if model.beta:
            raise PricingError(
                f"models.{curve}: only Hull-White is calibrated; give a volatility, or set beta to 0"
            )
        offered = {quote.name: quote for quotes in self.vols.values() for quote in quotes}
        if unknown := [name for name in model.calibrate_to if name not in offered]:
            raise PricingError(
                f"models.{curve}: {unknown[0]!r} is not in [vols]; {suggest(unknown[0], offered)}"
            )
        chosen = [offered[name] for name in model.calibrate_to] or self._nearest(curve)
        if len({quote.index for quote in chosen}) != 1:
            raise PricingError(
                f"models.{curve}: give a volatility, or list in calibrate_to quotes of one index from [vols]"
            )
        return chosen

    def _nearest(self, curve: str) -> list[VolQuote]:
        conventions = self.conventions

        def distance(quotes: Sequence[VolQuote]) -> tuple[bool, bool]:
            return conventions.swap_block(quotes[0].index).discount != curve, isinstance(quotes[0], CapQuote)

        level = (
            [q for q in quotes if not getattr(q, "offset", 0) and getattr(q, "strike", None) is None]
            for quotes in self.vols.values()
        )
        usable = [
            q for q in level if q and conventions.index(q[0].index).currency == conventions.currency_of(curve)
        ]
        return min(usable, key=distance, default=[])


def _parents(curve: CurveSpec, conventions: Conventions) -> list[str]:
    if curve.method in FITTED and not all(isinstance(quote, BondPriceQuote) for quote in curve.quotes):
        raise PricingError(
            f"the curve {curve.name} is fitted, so list only prices like {curve.name}.BOND.4.25.2031-06-30"
        )
    needed: set[str] = set()
    for quote in curve.quotes:
        if isinstance(quote, SwapQuote | FraQuote | BasisQuote):
            needed.update(conventions.swap_block(curve.name)[:2])
        if isinstance(quote, BasisQuote):
            needed.update(conventions.swap_block(str(conventions.index(curve.name).basis_index))[:2])
    return sorted(needed - {curve.name})


def _in_order(curves: Mapping[str, CurveSpec], parents: Mapping[str, Sequence[str]]) -> dict[str, CurveSpec]:
    for name, needed in parents.items():
        if absent := [parent for parent in needed if parent not in curves]:
            raise PricingError(f"the curve {name} is built on {absent[0]}; add [curves.{absent[0]}]")
    try:
        return {name: curves[name] for name in TopologicalSorter(parents).static_order()}
    except CycleError as error:
        raise PricingError(
            f"the curves {' and '.join(error.args[1][1:])} are built on each other; break the loop"
        ) from None
