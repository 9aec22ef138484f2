"""What makes a quote's move a lone jump, and a curve's forward rates absurd. Moves are decimal rates."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf, sqrt
from statistics import fmean

import numpy as np

from pricing.arrays import BP
from pricing.curves.curve import FITTED, Curve
from pricing.curves.quotes import CurveQuote, Quote
from pricing.dates.days import Day
from pricing.market.spec import FX, PRICES
from streams.config.settings import Settings

Values = Mapping[str, float]

GROSS = 4  # times the usual threshold: a move that is more likely a slipped decimal point than a market
_BILL_YEARS, _MOST_FOR_A_BILL = 0.75, 3  # the one-month bill alone rose 106 bp on 2023-05-04
_DAYS_OF_ONE_NIGHT = 4  # a long weekend
_ZIGZAG, _LAST_STEP = 8, 10  # times the usual threshold, between forward rates


def threshold(settings: Settings) -> float:
    return settings.config.market.max_jump_bp * BP + 1e-12


def overnight_threshold(
    settings: Settings,
    quote: Quote,
    values: tuple[float, float],
    today: Day | None,
    days: int,
    *,
    alone: bool,
) -> float:
    """The largest move over so many days that needs no confirming. A quote `alone` has no neighbour."""
    if quote.group == FX:
        return inf  # only `is_a_slip` judges it
    usual = threshold(settings) * sqrt(max(days / _DAYS_OF_ONE_NIGHT, 1))
    if alone or quote.group == PRICES:
        was, value = values  # with nothing to confirm a crash, only a slipped decimal point is held
        return inf if was * value > 0 and 1 / GROSS < value / was < GROSS else GROSS * usual
    if isinstance(quote, CurveQuote) and (years := quote.years_out(today)) < _BILL_YEARS:
        return usual * min(sqrt(_BILL_YEARS / max(years, 1e-3)), _MOST_FOR_A_BILL)
    return usual


def neighbours(quote: Quote, live: Iterable[Quote], today: Day | None) -> list[Quote]:
    """The next shorter and the next longer of the `live` quotes, of which it must be one."""
    ordered = sorted(live, key=lambda other: other.years_out(today))
    place = ordered.index(quote)
    return [other for other in ordered[max(place - 1, 0) : place + 2] if other is not quote]


def bears_out(move: float, jump: float, allowed: float) -> bool:
    """Whether a neighbour's move goes half way, or leaves no more of the jump than is `allowed`."""
    return move / jump >= 0.5 or (move / jump > 0 and abs(jump - move) <= allowed)


def lone_jumps(settings: Settings, before: Values, after: Values, day: Day, days: int) -> dict[str, float]:
    """Of closes `days` apart: each quote that jumped alone, and its value had it followed the rest."""
    usual, quotes = threshold(settings), settings.quotes
    moves = {
        name: quotes[name].rate(value) - quotes[name].rate(before[name])
        for name, value in after.items()
        if name in before and name in quotes
    }
    return {
        name: expected
        for name, jump in moves.items()
        if abs(jump) > usual
        for expected in _if_lone(settings, quotes[name], before[name], after[name], moves, day, days)
    }


def _if_lone(
    settings: Settings, quote: Quote, was: float, value: float, moves: Values, day: Day, days: int
) -> Iterator[float]:
    if quote.is_a_slip(was, value):
        yield was
        return
    group = [quote] if quote.group in (FX, PRICES) else settings.spec.groups[quote.group]
    near = [moves[other.name] for other in neighbours(quote, (q for q in group if q.name in moves), day)]
    allowed, jump = (
        overnight_threshold(settings, quote, (was, value), day, days, alone=not near),
        moves[quote.name],
    )
    if abs(jump) > allowed and not any(bears_out(move, jump, allowed) for move in near):
        yield was + (value - was) * fmean(near or [0.0]) / jump


def absurd_forward(settings: Settings, curve: Curve) -> tuple[str, float] | None:
    """The quote up to which the forward rate cannot be believed, and that rate.

    Such a rate lies outside `rate_range`, or far to one side of both those beside it.
    """
    is_fitted = curve.quote_set.spec.method in FITTED
    logs = (curve.log_discounts(curve.grid.nodes) if is_fitted else curve.x).tolist()
    days, rates, start, above = curve.grid.nodes.tolist(), list[float](), curve.grid.today, 0.0
    for day, log in zip(days, logs, strict=True):
        rates.append((above - log) * 365 / (day - start) if day > start else rates[-1])
        start, above = day, log
    (low, high), usual = settings.conventions.rate_range, threshold(settings)
    least, most = min(rates), max(rates)
    if low <= least and most <= high and most - least <= _ZIGZAG * usual:
        return None
    forwards, ahead = np.array(rates), np.array(days) - curve.grid.today
    rise = np.diff(forwards)
    apart = np.zeros(len(forwards))
    if len(forwards) > 2:
        apart[1:-1] = np.where(rise[:-1] * rise[1:] < 0, np.minimum(abs(rise[:-1]), abs(rise[1:])), 0.0)
        apart[-1] = abs(rise[-1]) * _ZIGZAG / _LAST_STEP
    excess = np.maximum(apart * (apart > _ZIGZAG * usual), np.maximum(low - forwards, forwards - high))
    # Between nodes a few days apart, the rounding of quotes is enough to throw the forward rate.
    error = excess * np.diff(ahead, prepend=0) / ahead
    if not len(absurd := np.flatnonzero(error > usual / 2)):
        return None
    return curve.quote_set.names[absurd[0]], rates[absurd[0]]
