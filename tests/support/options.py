"""Small markets with volatilities, options to value on them, and the same markets in QuantLib."""

import json
import math
import random
from collections import defaultdict
from datetime import date, timedelta
from itertools import pairwise

import QuantLib as ql

from tests.support import events, markets
from tests.support.quantlib import ACT365, SOFR, from_ql, to_ql

TODAY = date(2025, 2, 10)
USD, EUR, ESTR = "USD-SOFR", "EUR-EURIBOR6M", "EUR-ESTR"
NOTIONAL = 1e6
CALENDARS = {USD: SOFR, EUR: ql.TARGET()}


def curves(index, shape="rising", kind="ZERO"):
    """Zero rates, or with any other `kind` par rates."""
    tenors = ["1Y", "2Y", "5Y", "10Y", "30Y"]
    overnight, term = ("ZERO", "ZERO") if kind == "ZERO" else ("OIS", "IRS")
    if index == USD:
        return markets.quotes(f"{USD}.{overnight}", tenors, shape)
    if index != EUR:
        return markets.quotes(f"{index}.{kind}", tenors, shape)
    above = {name: rate + 0.002 for name, rate in markets.quotes(f"{EUR}.{term}", tenors, shape).items()}
    return markets.quotes(f"{ESTR}.{overnight}", tenors, shape) | above


def is_volatility(name):
    return ".SWAPTION." in name or ".CAP." in name


def config(quotes, shift=None, extra=""):
    tables = defaultdict(list)
    for name in quotes:
        tables["vols" if is_volatility(name) else "curves", name.split(".")[0]].append(name)
    currency = "EUR" if next(iter(quotes)).startswith(("EUR", "DBR")) else "USD"
    text = f'clock = "events"\ncurrency = "{currency}"\n[market]\nmax_jump_bp = 10000\n'
    for (kind, name), listed in tables.items():
        text += f"[{kind}.{name}]\nquotes = {json.dumps(listed)}\n"
        if kind == "vols" and shift is not None:
            text += f'model = "lognormal"\nshift = {shift}\n'
    return text + extra


class OptionBooks:
    """A monitor with each instrument in a book of its own."""

    def __init__(self, quotes, instruments, today=TODAY, fixings=None, shift=None, extra=""):
        self.quotes, self.count = quotes, len(instruments)
        self.session = events.Session(config(quotes, shift, extra))
        held = json.loads(json.dumps(instruments, default=str))
        self.session.send(
            events.day(str(today)),
            *(
                events.fixing(day, rate) | {"index": index}
                for index, rates in (fixings or {}).items()
                for day, rate in rates.items()
            ),
            *(events.tick(*quote) for quote in quotes.items()),
            *(events.trade(str(n), terms, f"firm/{n}") for n, terms in enumerate(held)),
        )

    def rows(self, status="ok", **options):
        risk = self.session.risk(**options)
        assert not risk["rejected"], risk["rejected"]
        assert risk["nodes"]["firm"]["status"] == status, risk["nodes"]["firm"]["reasons"]
        return [risk["nodes"][f"firm/{n}"] for n in range(self.count)]

    def pvs(self, status="ok"):
        return [row["pv"] for row in self.rows(status)]

    def moved(self, changes):
        """Values with some quotes moved from where they began, and the others back there."""
        self.session.send(*(events.tick(q, value + changes.get(q, 0.0)) for q, value in self.quotes.items()))
        return self.pvs()


def swap(index, start, end, rate, side="pay", **more):
    terms = {"index": index, "side": side, "notional": NOTIONAL, "start": start, "end": end, "rate": rate}
    return {"kind": "swap"} | terms | more


def after(day, tenor):
    return from_ql(to_ql(day) + ql.Period(tenor))


def spot(index, day):
    return from_ql(CALENDARS[index].advance(to_ql(day), 2, ql.Days))


def business_day(index, day):
    return from_ql(CALENDARS[index].adjust(to_ql(day), ql.ModifiedFollowing))


def swaption(index, expiry, tenor, rate, side="pay", position="long"):
    """`expiry` is a date or a tenor."""
    expiry = business_day(index, after(TODAY, expiry)) if isinstance(expiry, str) else expiry
    start = spot(index, expiry)
    underlying = swap(index, start, after(start, tenor), rate, side)
    return {"kind": "swaption", "position": position, "expiry": expiry, "swap": underlying}


def cap(index, start, end, strike=None, kind="cap", position="long", **more):
    terms = {"index": index, "position": position, "notional": NOTIONAL, "start": start, "end": end}
    return {"kind": kind} | terms | ({} if strike is None else {"strike": strike}) | more


def quoted_cap(index, tenor, strike):
    start = spot(index, TODAY)
    return cap(index, after(start, "6M") if index == EUR else start, after(start, tenor), strike)


def bond_option(expiry, strike, kind="call", coupon=0.04, end=date(2034, 8, 15), **more):
    bond = {"curve": "UST", "face": NOTIONAL, "coupon": coupon, "start": date(2020, end.month, end.day)}
    terms = {"position": "long", "type": kind, "expiry": expiry, "strike": strike}
    return {"kind": "bond_option", "bond": {"kind": "bond", "end": end} | bond | more} | terms


def future_option(contract, month, expiry, strike, kind="call", **more):
    future = {"contract": contract, "month": month, "lots": 10, "price": strike} | more
    future["kind"] = "bond_future" if "deliverables" in more else "stir_future"
    return {"kind": "future_option", "position": "long", "type": kind, "expiry": expiry, "future": future}


def hull_white(curve, mean_reversion, volatility):
    return f"[models.{curve}]\nmean_reversion = {mean_reversion}\nvolatility = {volatility}\n"


def past_fixings(index, level, today=TODAY):
    rng, first = random.Random(3), to_ql(today - timedelta(420))
    days = CALENDARS[index].businessDayList(first, to_ql(today) - 1)
    return {index: {from_ql(day): round(level + rng.uniform(-0.004, 0.004), 5) for day in days}}


class Twin:
    """QuantLib's side of a market of zero rates. Its date is global, so use one at a time."""

    def __init__(self, quotes, fixings=None, today=TODAY, key_shifts=None):
        ql.IndexManager.instance().clearHistories()
        ql.Settings.instance().evaluationDate = self.today = to_ql(today)
        names = list(dict.fromkeys(name.split(".")[0] for name in quotes if ".ZERO." in name))
        self.curves = {name: self._shifted(self._curve(name, quotes), key_shifts) for name in names}
        self.name, self.discount = names[-1], self.curves[names[0]]
        self.index = (ql.Euribor6M if self.name == EUR else ql.Sofr)(self.curves[self.name])
        for rates in (fixings or {}).values():
            self.index.addFixings([to_ql(day) for day in rates], list(rates.values()))

    def _curve(self, curve, quotes):
        days, factors = [self.today], [1.0]
        for name, rate in quotes.items():
            if name.startswith(f"{curve}.ZERO."):
                days.append(self.today + ql.Period(name.split(".")[2]))
                factors.append(math.exp(-rate * self.years(days[-1])))
        built = ql.DiscountCurve(days, factors, ACT365)
        built.enableExtrapolation()
        return ql.YieldTermStructureHandle(built)

    def _shifted(self, curve, key_shifts):
        if key_shifts is None:
            return curve
        spreads = [ql.QuoteHandle(ql.SimpleQuote(shift)) for shift in key_shifts.values()]
        days = [self.today + ql.Period(tenor) for tenor in key_shifts]
        return ql.YieldTermStructureHandle(ql.PiecewiseZeroSpreadedTermStructure(curve, spreads, days))

    def years(self, day):
        return (day - self.today) / 365

    def schedule(self, terms, frequency):
        ends, rule = (to_ql(terms["start"]), to_ql(terms["end"])), ql.ModifiedFollowing
        calendar = CALENDARS[self.name]
        return ql.Schedule(
            *ends, ql.Period(frequency), calendar, rule, rule, ql.DateGeneration.Backward, False
        )

    def swap(self, terms):
        side = ql.Swap.Payer if terms["side"] == "pay" else ql.Swap.Receiver
        fixed = side, NOTIONAL, self.schedule(terms, "1Y"), terms["rate"]
        if self.name == EUR:
            floating = self.schedule(terms, "6M"), self.index, 0.0, ql.Actual360()
            built = ql.VanillaSwap(
                *fixed, ql.Thirty360(ql.Thirty360.BondBasis), *floating, withIndexedCoupons=True
            )
        else:
            built = ql.OvernightIndexedSwap(
                *fixed, ql.Actual360(), self.index, 0.0, 2, ql.Following, SOFR, True
            )
        built.setPricingEngine(ql.DiscountingSwapEngine(self.discount))
        return built

    def swaption(self, terms, volatility, shift=None):
        built = ql.Swaption(self.swap(terms["swap"]), ql.EuropeanExercise(to_ql(terms["expiry"])))
        market = self.discount, ql.QuoteHandle(ql.SimpleQuote(volatility)), ACT365
        normal = shift is None
        built.setPricingEngine(
            ql.BachelierSwaptionEngine(*market) if normal else ql.BlackSwaptionEngine(*market, shift)
        )
        return built.NPV() * (1 if terms["position"] == "long" else -1)

    def coupons(self, terms):
        """Those still to be paid."""
        if self.name == EUR:
            leg = ql.IborLeg([NOTIONAL], self.schedule(terms, "6M"), self.index, withIndexedCoupons=True)
            return [ql.as_floating_rate_coupon(flow) for flow in leg if flow.date() > self.today]
        days = list(self.schedule(terms, "3M"))
        periods = ((SOFR.advance(end, 2, ql.Days), start, end) for start, end in pairwise(days))
        return [
            ql.OvernightIndexedCoupon(pay, NOTIONAL, start, end, self.index)
            for pay, start, end in periods
            if pay > self.today
        ]

    def cap(self, terms, volatility, shift=None):
        if terms["kind"] == "collar":
            legs = (terms | {"kind": kind, "strike": terms[f"{kind}_strike"]} for kind in ("cap", "floor"))
            bought, sold = (self.cap(leg, volatility, shift) for leg in legs)
            return bought - sold
        kind = (ql.Normal, 0.0) if shift is None else (ql.ShiftedLognormal, shift)
        flat = ql.ConstantOptionletVolatility(self.today, SOFR, ql.Following, volatility, ACT365, *kind)
        flat, is_cap = ql.OptionletVolatilityStructureHandle(flat), terms["kind"] == "cap"
        size, coupons = 1 if terms["position"] == "long" else -1, self.coupons(terms)
        if self.name == EUR:
            built = (ql.Cap if is_cap else ql.Floor)(coupons, [terms["strike"]])
            engine = ql.BachelierCapFloorEngine if shift is None else ql.BlackCapFloorEngine
            built.setPricingEngine(engine(self.discount, flat))
            return size * built.NPV()
        total, bound = 0.0, (terms["strike"], ql.nullDouble())
        for coupon in coupons:
            plain = coupon.amount()
            bounded = ql.CappedFlooredOvernightIndexedCoupon(coupon, *(bound if is_cap else bound[::-1]))
            bounded.setPricer(ql.BlackCompoundingOvernightIndexedCouponPricer(flat))
            total += abs(bounded.amount() - plain) * self.discount.discount(coupon.date())
        return size * total
