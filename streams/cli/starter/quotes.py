"""Chooses, from the quotes in a user's files, those that make a sound curve or volatility surface."""

from collections.abc import Sequence

from pricing.conventions import Conventions
from pricing.curves.quotes import (
    BasisQuote,
    BondPriceQuote,
    CurveQuote,
    DepositQuote,
    FraQuote,
    FutureQuote,
    ParYieldQuote,
    SwapQuote,
    TenorQuote,
    ZeroQuote,
)
from pricing.dates.days import Day
from pricing.dates.tenor import months_per_period, parse_tenor
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote


def _years(tenors: str) -> set[float]:
    return {parse_tenor(tenor).years for tenor in tenors.split()}


# Up to these many, the user has chosen already. More is a vendor's whole screen, which overlaps.
_FEW_ON_A_CURVE, _FEW_ON_A_SURFACE = 20, 60

_USUAL_SWAPS = "1M 3M 6M 1Y 2Y 3Y 5Y 7Y 10Y 15Y 20Y 30Y"
_USUAL_YIELDS = "1M 3M 6M 1Y 2Y 3Y 5Y 7Y 10Y 20Y 30Y"
_LADDER = _years(f"{_USUAL_SWAPS} 9M 18M 4Y 12Y 25Y 40Y 50Y")
_EXPIRIES, _TENORS = _years("1M 3M 6M 1Y 2Y 5Y 10Y 20Y"), _years("1Y 2Y 5Y 10Y 20Y 30Y")
_SMILE_EXPIRIES, _SMILE_TENORS, _SMILE_BP = _years("1Y 5Y 10Y"), _years("2Y 10Y"), (50, 100, 200)
_CAP_TENORS, _CAP_STRIKES_BP = _years("1Y 2Y 3Y 5Y 7Y 10Y 15Y 20Y 30Y"), range(0, 700, 100)


def usual_quotes(curve: str, conventions: Conventions) -> list[str]:
    """The customary quotes of a curve, for one that trades need and no file quotes."""
    if (index := conventions.indices.get(curve)) is None:
        return [f"{curve}.PAR.{tenor}" for tenor in _USUAL_YIELDS.split()]
    if index.tenor is None:
        return [f"{curve}.OIS.{tenor}" for tenor in _USUAL_SWAPS.split()]
    swaps = (f"{curve}.IRS.{tenor}" for tenor in _USUAL_SWAPS.split() if tenor.endswith("Y"))
    return [f"{curve}.DEPO.{index.tenor}", *swaps]


def for_curve(offered: Sequence[CurveQuote], today: Day | None, conventions: Conventions) -> list[CurveQuote]:
    """A curve's quotes, shortest first. Of par yields, zero rates and bond prices, one kind is taken."""
    rivals = [kind for kind in (ParYieldQuote, ZeroQuote, BondPriceQuote) if _of(offered, kind)]
    chosen = [quote for quote in offered if not isinstance(quote, tuple(rivals[1:]))]
    if len(chosen) > _FEW_ON_A_CURVE:
        chosen = _thinned(chosen, conventions)
    return sorted(chosen, key=lambda quote: quote.years_out(today) + isinstance(quote, FraQuote) * 1e-3)


def _of(quotes: Sequence[CurveQuote], kind: type) -> list[CurveQuote]:
    return [quote for quote in quotes if isinstance(quote, kind)]


def _thinned(quotes: list[CurveQuote], conventions: Conventions) -> list[CurveQuote]:
    """A ladder of one kind, and before it a deposit and FRAs that follow one another."""
    kinds = (SwapQuote, BasisQuote, ParYieldQuote, ZeroQuote)
    main = max((_of(quotes, kind) for kind in kinds), key=lambda found: min(len(found), 5))
    ladder = [quote for quote in main if quote.years_out(None) in _LADDER]
    ladder = ladder if len(ladder) >= 5 else main
    if not ladder:
        return [
            q for q in quotes if not isinstance(q, FutureQuote) or _is_a_quarter(q, conventions)
        ] or quotes
    index, first = conventions.indices.get(quotes[0].group), min(quote.years_out(None) for quote in ladder)
    step = months_per_period(index.tenor) if index and index.tenor else 0

    def leads_in(quote: CurveQuote) -> bool:
        if not isinstance(quote, TenorQuote) or quote.tenor.years >= first:
            return False
        if isinstance(quote, FraQuote):
            return not quote.tenor.months % step and quote.tenor.months + step < 12 * first
        return isinstance(quote, DepositQuote) and quote.tenor.months == step

    return [*filter(leads_in, quotes), *ladder]


def _is_a_quarter(future: FutureQuote, conventions: Conventions) -> bool:
    return conventions.future(future.contract).months == 3 and int(future.month[-2:]) % 3 == 0


def for_surface(offered: Sequence[VolQuote]) -> list[VolQuote]:
    """A surface's quotes, from one index's swaptions or its caps. Empty if they make no surface."""
    by_strike = [quote for quote in offered if isinstance(quote, CapQuote) and quote.strike is not None]
    chosen: list[VolQuote] = [*(by_strike or offered)]
    if len(chosen) > _FEW_ON_A_SURFACE and _has_a_level(on_grid := list(filter(_is_on_the_grid, chosen))):
        chosen = on_grid
    return sorted(chosen, key=lambda quote: quote.years_out(None)) if _has_a_level(chosen) else []


def _has_a_level(quotes: Sequence[VolQuote]) -> bool:
    return any(not isinstance(quote, SwaptionQuote) or not quote.offset for quote in quotes)


def _is_on_the_grid(quote: VolQuote) -> bool:
    if isinstance(quote, CapQuote):
        return quote.tenor.years in _CAP_TENORS and round((quote.strike or 0) * 1e4, 4) in _CAP_STRIKES_BP
    assert isinstance(quote, SwaptionQuote)
    expiries, tenors = (_SMILE_EXPIRIES, _SMILE_TENORS) if quote.offset else (_EXPIRIES, _TENORS)
    is_wanted = round(abs(quote.offset) * 1e4, 4) in (0, *_SMILE_BP)
    return is_wanted and quote.expiry.years in expiries and quote.tenor.years in tenors
