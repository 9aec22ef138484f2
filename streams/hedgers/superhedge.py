"""The superhedge method: price bounds for the node's swaptions, and their static hedge as trades."""

from collections import defaultdict
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from hedging.superhedge import VarianceBound, VarianceBounds
from pricing.arrays import Floats
from pricing.instruments.base import MAX_AMOUNT
from pricing.instruments.cap import Cap, Floor
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import vols_input
from pricing.instruments.swaption import Swaption
from pricing.models.market_model import Forwards, RateOption
from pricing.models.vol_quotes import CapQuote, SwaptionQuote
from pricing.risk.columns import PV
from pricing.risk.dealing import deal
from pricing.risk.position import Position
from streams.errors import InputError
from streams.events.books import is_under
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.market_model import calibrated, conflicts, forwards_of, some, summary
from streams.hedgers.universe import resolve

_NO_VARIANCE = 1e-3  # of a typical one: a lower bound below this is the payoff alone, which no option hedges
_WORK, _FEWEST, _MOST = 600_000, 5, 50  # each underlying takes two solves, which grow with the constraints
_LEAST_VEGA = 1e-4  # of the swaption's: a smaller sensitivity is the solver's rounding
_GEARED = 10  # times the swaptions' notional: a larger hedge is remarked on
_DUST = 2e-3  # of the swaptions' vega: an option with less is not worth a ticket


class _HeldSwaption:
    """One of the node's swaptions. Prices are the holder's, in the reporting currency, on either side."""

    def __init__(self, name: str, swaption: Swaption, forwards: Forwards, context: HedgeContext) -> None:
        resolve(swaption, context.market)  # raises if the market cannot price it
        self.name, self.swaption, self.sign = name, swaption, 1.0 if swaption.position == "long" else -1.0
        self.option, self.fx = RateOption(swaption, forwards), context.market.fx[forwards.block.currency]
        (self.basket,) = self.option.baskets
        self.level, self.struck = self.option.on(
            context.market.surfaces[vols_input(forwards.index, "swaption")]
        )
        self.vega = self.slope(self.level) * self.option.per_bp

    def volatility(self, at_the_money: float) -> float:
        """The model has no smile, so the cube's is added."""
        return max(at_the_money + self.struck - self.level, 0.0)

    def price(self, at_the_money: float) -> float:
        return self.fx * self.option.price(self.volatility(at_the_money))

    def slope(self, at_the_money: float) -> float:
        return self.fx * float(self.option.vegas(self.volatility(at_the_money))[0])


class _SwaptionBook:
    """One index's swaptions: their price bounds, and `notionals`, the static hedge by the model's quotes.

    Swaptions on one underlying share one side.
    """

    def __init__(self, index: str, swaptions: dict[str, Swaption], context: HedgeContext) -> None:
        spec, options = context.settings.spec, context.rule.superhedge
        forwards = forwards_of(index, spec, context.market)
        self.held = [_HeldSwaption(name, swaption, forwards, context) for name, swaption in swaptions.items()]
        baskets, slot = [each.basket for each in self.held], f"superhedge {index}"
        self.fit = calibrated(forwards, spec, context.market, options, baskets, context.cache.get(slot))
        self.model = model = self.fit.model
        context.cache[slot] = model.solution
        vegas = np.array([each.option.vegas(each.volatility).sum() for each in model.quoted])
        self.unit_vegas: Floats = self.held[0].fx * vegas * model.per_bp
        self.notionals, self._bounds = np.zeros(len(vegas)), VarianceBounds(model.bands)
        self.rows, self.unhedged, self.left_out = list[dict[str, Any]](), dict[str, str](), dict[str, str]()
        alike = defaultdict[object, list[_HeldSwaption]](list)
        for each in self.held:
            basket = each.basket
            alike[basket.expiry, basket.months, tuple(np.round(basket.weights, 9))].append(each)
        most = int(np.clip(_WORK // model.bands.rows.size, _FEWEST, _MOST))
        for place, group in enumerate(sorted(alike.values(), key=lambda group: -abs(_net_vega(group)))):
            if place < most:
                self._add(group)
            else:
                why = f"only the {most} underlyings with most vega are bounded at once; name it as the trade"
                self.left_out |= {each.name: why for each in group}

    def _add(self, group: list[_HeldSwaption]) -> None:
        omega, fit = self.model.layout.omega(group[0].basket), self.model.fit
        lower, upper = self._bounds.lower(omega), self._bounds.upper(omega)
        fitted = VarianceBound(float(omega @ fit.x), self.model.response @ omega / self.model.variance_per_bp)
        worst = lower if _net_vega(group) > 0 else upper
        for each in group:
            self.rows.append(self._row(each, {"model": fitted, "lower": lower, "upper": upper}))
            if worst is None:
                self.unhedged[each.name] = "upper"
            elif worst.variance < _NO_VARIANCE:
                self.unhedged[each.name] = "lower"
            else:
                quoted_slopes = self._quoted_slopes(worst.duals if worst is upper else -worst.duals)
                self.notionals -= each.sign * worst.hedge(self._by_variance(each, worst), quoted_slopes)

    def _quoted_slopes(self, sides: Floats) -> Floats:
        """Of price by variance, where each is dealt: at the ask if its side is positive, else at the bid."""
        model = self.model
        levels = np.sqrt(
            np.maximum(np.where(sides > 0, model.bands.high, model.bands.low), _NO_VARIANCE) * model.unit
        )
        vegas = np.array(
            [each.option.vegas(level).sum() for each, level in zip(model.quoted, levels, strict=True)]
        )
        return np.asarray(self.held[0].fx * vegas * model.unit / (2 * levels))

    def _row(self, held: _HeldSwaption, bounds: dict[str, VarianceBound | None]) -> dict[str, Any]:
        row: dict[str, Any] = {"trade": held.name, "position": held.swaption.position}
        row |= {"price": held.price(held.level), "volatility": {"market": held.struck}, "vega": {}}
        for name, bound in bounds.items():
            if bound is None:
                row[name] = row["volatility"][name] = row["vega"][name] = None
                continue
            level = self._volatility(bound)
            vegas = (self._by_variance(held, bound) * bound.duals * self.model.variance_per_bp).tolist()
            row[name], row["volatility"][name] = held.price(level), held.volatility(level)
            row["vega"][name] = {
                quote: vega
                for quote, vega in zip(self.model.names, vegas, strict=True)
                if abs(vega) > _LEAST_VEGA * held.vega
            }
        return row

    def _volatility(self, bound: VarianceBound) -> float:
        return float(np.sqrt(max(bound.variance, 0.0) * self.model.unit))

    def _by_variance(self, held: _HeldSwaption, bound: VarianceBound) -> float:
        """The price's slope there."""
        level = self._volatility(bound)
        return held.slope(level) * self.model.unit / (2 * level) if bound.variance >= _NO_VARIANCE else 0.0


def _net_vega(group: list[_HeldSwaption]) -> float:
    return sum(each.sign * each.vega for each in group)


def plan(context: HedgeContext) -> HedgePlan:
    chosen, left_out = _swaptions(context)
    books = [_SwaptionBook(index, swaptions, context) for index, swaptions in chosen.items()]
    held, dealt, notionals, spread = _vega_held(context), list[AnyInstrument](), dict[str, float](), 0.0
    for book in books:
        left_out |= book.left_out
        for quoted, size, vega in zip(book.model.quoted, _to_deal(book, held), book.unit_vegas, strict=True):
            if size:
                notionals[quoted.quote.name] = float(size)
                dealt.append(_like_the_book(deal(quoted.quote, float(size), context.market), book))
                spread += float(abs(size) * vega) * quoted.band / quoted.option.per_bp
    rows = [row for book in books for row in book.rows]
    details = {
        **_totals(rows),
        "swaptions": rows,
        "notionals": notionals,
        "conflicts": [row for book in books for row in conflicts(book.model)],
        "left_out": [{"trade": name, "reason": reason} for name, reason in left_out.items()],
        "models": {index: summary(book.fit) for index, book in zip(chosen, books, strict=True)},
    }
    unhedged = {name: side for book in books for name, side in book.unhedged.items()}
    premium = float(context.value(dealt)[:, PV].sum()) + spread
    gross = sum(map(abs, notionals.values()))
    gearing = gross / sum(each.swap.notional for swaptions in chosen.values() for each in swaptions.values())
    return HedgePlan(_why(details, unhedged, gearing), instruments=dealt, cost=premium, details=details)


def _swaptions(context: HedgeContext) -> tuple[dict[str, dict[str, Swaption]], dict[str, str]]:
    """By index and id; and why each of the others is left out."""
    node, wanted = context.node, context.rule.superhedge.trade
    held = context.named_or_all(wanted)
    if wanted is None:
        held = {name: each for name, each in held.items() if not is_under(each.book, context.rule.book)}
    chosen, left_out = defaultdict[str, dict[str, Swaption]](dict), dict[str, str]()
    for name, position in sorted(held.items()):
        if isinstance(swaption := position.instrument, Swaption) and _is_open(position, context):
            if swaption.style == "european":
                chosen[swaption.swap.index][name] = swaption
            else:
                left_out[name] = "it can be exercised early, so no one variance prices it"
    if not chosen:
        what = f"{node} holds no" if wanted is None else f"trade {wanted} is not a"
        raise InputError(f"{what} European swaption with time left to run; name one as the trade")
    return chosen, left_out


def _is_open(position: Position, context: HedgeContext) -> bool:
    option, decision = position.instrument, position.decision
    if not isinstance(option, Swaption) or option.expiry.toordinal() <= context.today:
        return False
    return decision is None or decision.date.toordinal() > context.today


def _vega_held(context: HedgeContext) -> dict[object, float]:
    """That of the hedge book's options, by underlying. They may be another trade's hedge, if one is named."""
    held = defaultdict[object, float](float)
    if context.rule.superhedge.trade is None or context.rule in context.settings.config.hedges:
        options = [
            position.instrument
            for position in context.positions(context.rule.book).values()
            if isinstance(position.instrument, Cap) or _is_open(position, context)
        ]
        row = context.value(options).sum(axis=0)
        for name, column in context.columns.vega.items():
            held[_underlying(context.settings.quotes.get(name))] += row[column]
    return held


def _underlying(quote: object) -> object:
    if isinstance(quote, SwaptionQuote):
        return quote.index, quote.expiry, quote.tenor
    return (quote.index, quote.tenor) if isinstance(quote, CapQuote) else None


def _to_deal(book: _SwaptionBook, held: dict[object, float]) -> Floats:
    """Notionals, to four figures."""
    vegas = book.notionals * book.unit_vegas - [held[_underlying(each.quote)] for each in book.model.quoted]
    worthwhile = np.abs(vegas) > _DUST * max(each.vega for each in book.held)
    sizes = np.round(vegas * worthwhile / book.unit_vegas)
    if np.abs(sizes).max() > MAX_AMOUNT:
        quote = book.model.names[int(np.abs(sizes).argmax())]
        raise InputError(f"the hedge needs more {quote} than can be booked; leave it out of calibrate_to")
    return np.array([float(f"{size:.4g}") for size in sizes])


def _like_the_book(option: AnyInstrument, book: _SwaptionBook) -> AnyInstrument:
    """A put has its call's volatility, and against receiver swaptions it offsets their delta too."""
    if max(book.held, key=lambda each: each.vega).swaption.swap.side == "pay":
        return option
    if isinstance(option, Swaption):
        return replace(option, swap=replace(option.swap, side="receive"))
    return Floor(**asdict(option))


def _totals(rows: list[dict[str, Any]]) -> dict[str, float | None]:
    """Our side's value, and the sums of its bounds."""

    def total(if_long: str, if_short: str) -> float | None:
        parts = [(1, row[if_long]) if row["position"] == "long" else (-1, row[if_short]) for row in rows]
        return (
            None if any(price is None for _, price in parts) else sum(sign * price for sign, price in parts)
        )

    return {"pv": total("price", "price"), "worst": total("lower", "upper"), "best": total("upper", "lower")}


def _why(details: dict[str, Any], unhedged: dict[str, str], gearing: float) -> str:
    rows, clauses = details["swaptions"], []
    if hedged := [row for row in rows if row["trade"] not in unhedged]:
        what = f"{len(hedged)} swaptions to their worst bounds"
        if len(hedged) == 1:
            side = "lower" if hedged[0]["position"] == "long" else "upper"
            what = f"{hedged[0]['trade']} to its {side} bound of {hedged[0][side]:,.0f}"
        if details["notionals"]:
            is_stationary = any(model["covariance"] == "stationary" for model in details["models"].values())
            under = f"any {'stationary ' * is_stationary}covariance that meets the quotes"
            clauses.append(f"these quoted options hold {what}, under {under}")
        else:
            clauses.append(f"no further option is needed to hold {what}")
    if gearing > _GEARED:
        clauses.append(
            f"that takes {gearing:,.0f} times the notional, which band_bp or calibrate_to can lessen"
        )
    if names := [name for name, side in unhedged.items() if side == "upper"]:
        clauses.append(f"the quotes put no upper bound on {some(names)}, so no static hedge covers that")
    if names := [name for name, side in unhedged.items() if side == "lower"]:
        clauses.append(f"the quotes allow {some(names)} no volatility at all, so no option sold is covered")
    if names := [row["quote"] for row in details["conflicts"]]:
        clauses.append(f"{some(names)} conflict, so the nearest quotes that do not were fitted")
    if names := [row["trade"] for row in details["left_out"]]:
        clauses.append(f"it leaves out {some(names)}")
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."
