"""A market from its quotes, rebuilt only where their inputs changed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from math import prod
from typing import Any, TypeVar

from pricing.context import Context, Fixings
from pricing.curves.calibration import Calibrator
from pricing.curves.curve import Curve
from pricing.dates.days import Day, iso
from pricing.errors import PricingError
from pricing.instruments.resolved import fx_input, model_input, price_input, vols_input
from pricing.market.market import Market, MarketInput, QuoteValues
from pricing.market.spec import FX, PRICES, MarketSpec
from pricing.models.calibration import CalibratedModel, TargetOptions, configured_model
from pricing.models.surfaces import CapletSurface, Cube, CubeLayout, surface_layout
from pricing.models.vol_quotes import VolQuote

_Built = TypeVar("_Built")


class MarketBuilder:
    """Builds each tick's market, reusing every part whose inputs are unchanged."""

    def __init__(self, spec: MarketSpec) -> None:
        self._spec = spec
        self._context: Context | None = None
        places = {quote.name: place for place, quote in enumerate(spec.curve_quotes)}
        self._calibrators = {name: Calibrator(curve, places) for name, curve in spec.curves.items()}
        self._cache: dict[tuple[str, str], tuple[object, Any]] = {}

    def context(self, today: Day, fixings: Fixings) -> Context:
        """The context, cached while the date and the `fixings` object stay the same."""
        known = self._context
        if known is None or known.today != today or known.fixings is not fixings:
            known = self._context = Context(
                today,
                self._spec.calendar.following(today + 1),
                self._spec.conventions,
                fixings,
                self._spec.fixing_jump,
            )
        return known

    def adopt(self, context: Context) -> None:
        """Build on this context from now on, so that trades which are resolved on it need not be again."""
        self._context = context

    def build(
        self,
        today: Day | None,
        values: QuoteValues,
        fixings: Fixings,
        time: datetime | None = None,
        last_good: QuoteValues | None = None,
    ) -> Market:
        """The market. A curve whose `values` cannot be met falls back on its `last_good` ones."""
        if today is None:
            return Market(None, time)
        context, spec = self.context(today, fixings), self._spec
        market = Market(context, time, {group: values.get(group, {}) for group in spec.groups})
        for name in spec.curves:
            self._add_curve(market, context, name, (last_good or {}).get(name, {}))
        for name, quotes in spec.vols.items():
            self._add(market, name, lambda: self._add_surface(market, context, name, quotes))  # noqa: B023
        for index in dict.fromkeys(quotes[0].index for quotes in spec.vols.values()):
            caps, swaptions = vols_input(index, "cap"), vols_input(index, "swaption")
            if caps not in spec.vols:  # a caplet is then taken as the shortest swaption
                self._add(market, caps, lambda: self._alias(market, caps, swaptions))  # noqa: B023
        for curve, targets in spec.targets.items():
            self._add(market, model_input(curve), lambda: self._add_model(market, context, curve, targets))  # noqa: B023
        self._add_rates_and_prices(market)
        return market

    def _add(self, market: Market, name: str, build: Callable[[], MarketInput]) -> None:
        try:
            market.inputs[name] = build()
        except _Waiting as reason:
            market.missing[name] = str(reason)
        except PricingError as error:
            market.missing[name] = market.failed[name] = str(error)

    def _add_curve(self, market: Market, context: Context, name: str, last_good: Mapping[str, float]) -> None:
        calibrator = self._calibrators[name]
        parents = [market.curves.get(parent) for parent in self._spec.parents[name]]

        def calibrated(values: Mapping[str, float], slot: str) -> Curve | None:
            return self._cached(
                (name, slot),
                (context, values, parents),
                lambda: calibrator.calibrate(context, values, market.curves),
            )

        try:
            curve = calibrated(market.values[name], "newest")
        except PricingError as error:
            market.failed[name], market.values[name] = str(error), last_good
            try:
                curve = calibrated(last_good, "last good")
            except PricingError:
                curve = None
        failure = (market.failed[name],) if name in market.failed else ()
        quote_set = calibrator.quote_set(context, market.values[name]) if curve is None else curve.quote_set
        market.left_out |= quote_set.left_out
        if curve is None:
            lacking = [market.missing[parent] for parent in quote_set.parents if parent in market.missing]
            market.missing[name] = [*failure, *quote_set.issues, *lacking, _no_quote(name, context)][0]
        else:
            market.curves[name] = curve
            market.inputs[name] = MarketInput(
                curve.used, tuple(quote_set.parents), (*failure, *quote_set.issues)
            )

    def _add_surface(
        self, market: Market, context: Context, name: str, listed: Sequence[VolQuote]
    ) -> MarketInput:
        values = market.values[name]

        live = (quote for quote in listed if quote.name in values)
        layout = self._cached(
            (name, "layout"), (context, values.keys()), lambda: surface_layout(list(live), context)
        )
        if layout is None:
            raise _Waiting(f"none of the {name} at the money or by strike is live; send their ticks")
        issues = _below_shift(market, name, listed[0])
        if isinstance(layout, CubeLayout):
            market.surfaces[name] = self._cached(
                (name, "cube"), (layout, values), lambda: Cube(layout, values)
            )
            return MarketInput(values, (), issues)
        curves = _curves_of(market, layout.pricer.block[:2])
        caplets = self._cached(
            (name, "caplets"),
            (layout, values, curves),
            lambda: CapletSurface(layout, values, curves, layout.pricer.on(curves).values),
        )
        market.surfaces[name] = caplets
        why = "the shorter caps at its strike are already worth more; correct or withdraw it"
        market.left_out |= dict.fromkeys(caplets.conflicts, why)
        issues += _held_back(market, caplets.conflicts)
        return MarketInput({quote: values[quote] for quote in caplets.names}, tuple(curves), issues)

    def _alias(self, market: Market, name: str, other: str) -> MarketInput:
        if other in market.missing:
            raise _Waiting(market.missing[other])
        market.surfaces[name] = market.surfaces[other]
        return MarketInput({}, (other,))

    def _add_model(
        self, market: Market, context: Context, curve: str, listed: Sequence[VolQuote]
    ) -> MarketInput:
        name = model_input(curve)
        spec = self._spec.conventions.models[curve]
        own = _curves_of(market, [curve])
        if not listed:
            market.models[name] = self._cached(
                (name, "given"), own, lambda: configured_model(curve, spec, own[curve])
            )
            return MarketInput({}, (curve,))
        values = {
            quote.name: value
            for quote in listed
            if (value := market.values[quote.group].get(quote.name)) is not None
            and quote.name not in market.left_out
        }
        issues = _held_back(market, (quote.name for quote in listed))
        if not values:
            none_live = f"none of the quotes that the {name} is fitted to is live; send their ticks"
            raise _Waiting(issues[0] if issues else none_live)
        live = [quote for quote in listed if quote.name in values]
        targets = self._cached(
            (name, "targets"), (context, values.keys()), lambda: TargetOptions(live, context.today, context)
        )
        curves = _curves_of(market, targets.pricer.block[:2])
        last = self._cache.get((name, "fit"), (None, None))[1]
        guess = last if isinstance(last, CalibratedModel) else None
        market.models[name] = self._cached(
            (name, "fit"),
            (targets, values, curves),
            lambda: CalibratedModel(spec, targets, values, curves, targets.pricer.on(curves).values, guess),
        )
        return MarketInput(values, tuple(curves), issues)

    def _add_rates_and_prices(self, market: Market) -> None:
        rates, market.prices = market.values.get(FX, {}), market.values.get(PRICES, {})
        market.fx[self._spec.conventions.currency] = 1.0
        for currency, path in self._spec.fx_paths.items():
            if absent := [quote for quote, _ in path if quote not in rates]:
                market.missing[fx_input(currency)] = f"{absent[0]} has no value; send its tick"
            else:
                market.fx[currency] = prod(rates[quote] ** power for quote, power in path)
                market.inputs[fx_input(currency)] = MarketInput({quote: rates[quote] for quote, _ in path})
        for quote in self._spec.groups.get(PRICES, ()):
            if quote.name in market.prices:
                market.inputs[price_input(quote.name)] = MarketInput({quote.name: market.prices[quote.name]})
            else:
                market.missing[price_input(quote.name)] = f"{quote.name} has no value; send its tick"

    def _cached(self, slot: tuple[str, str], cache_key: object, build: Callable[[], _Built]) -> _Built:
        """What `build` gave, or raised, when `cache_key` was last the same."""
        if slot not in self._cache or self._cache[slot][0] != cache_key:
            try:
                self._cache[slot] = cache_key, build()
            except PricingError as error:
                self._cache[slot] = cache_key, error
        if isinstance(cached := self._cache[slot][1], PricingError):
            raise cached.with_traceback(None)
        built: _Built = cached
        return built


class _Waiting(PricingError):
    """An input's quotes have not come, which is no failure."""


def _curves_of(market: Market, names: Sequence[str]) -> dict[str, Curve]:
    if absent := [name for name in names if name not in market.curves]:
        raise _Waiting(market.missing[absent[0]])
    return {name: market.curves[name] for name in names}


def _held_back(market: Market, quotes: Iterable[str]) -> tuple[str, ...]:
    return tuple(
        f"{name} is held back: {market.left_out[name]}" for name in quotes if name in market.left_out
    )


def _below_shift(market: Market, name: str, quote: VolQuote) -> tuple[str, ...]:
    """Warn of a forward below minus the shift, on which a lognormal option is worth only its payoff."""
    if quote.shift is None or (curve := market.curves.get(quote.index)) is None:
        return ()
    spans = pairwise([curve.grid.today, *curve.grid.nodes.tolist()])
    if (least := min(curve.forward_rate(*span) for span in spans)) + quote.shift > 0:
        return ()
    return (
        f"the {name} are lognormal with shift {quote.shift:g}, so options on a forward rate of "
        f"{least:.2%} have no time value; quote them with a larger shift, or as normal",
    )


def _no_quote(curve: str, context: Context) -> str:
    return f"no {curve} quote is live on {iso(context.today)}; send its ticks"
