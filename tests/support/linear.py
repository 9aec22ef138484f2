"""A market in three currencies, a monitor on it, and seeded random linear trades."""

import random
from datetime import date, timedelta

import QuantLib as ql

from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import parse_quote
from pricing.market.builder import MarketBuilder
from pricing.market.spec import MarketSpec, parse_fx_quote
from tests.support import events, markets
from tests.support.quantlib import DAY_COUNTS, GOVERNMENT, SOFR, from_ql, to_ql

E3, E6, ESTR, SONIA = "EUR-EURIBOR3M", "EUR-EURIBOR6M", "EUR-ESTR", "GBP-SONIA"
TARGET, LONDON = ql.TARGET(), ql.UnitedKingdom()
INDEX_CALENDARS = {"USD-SOFR": SOFR, ESTR: TARGET, E3: TARGET, E6: TARGET, SONIA: LONDON}
CALENDARS = INDEX_CALENDARS | {"UST": GOVERNMENT, "DBR": TARGET}
FX = {"FX.EURUSD": 1.0318, "FX.GBPUSD": 1.2391}
NOTIONAL = 1e6
MONTHS = {E3: 3, E6: 6}


def quotes(shape="rising"):
    def curve(prefix, tenors, over=0.0):
        return {name: rate + over for name, rate in markets.quotes(prefix, tenors.split(), shape).items()}

    return (
        curve("USD-SOFR.OIS", "3M 2Y 5Y 12Y", 0.004)
        | curve(f"{ESTR}.DEPO", "1D")
        | curve(f"{ESTR}.OIS", "6M 2Y 5Y 12Y")
        | curve(f"{E3}.DEPO", "3M", 0.001)
        | curve(f"{E3}.FRA", "3M", 0.003)
        | curve(f"{E3}.IRS", "2Y 5Y", 0.001)
        | {f"{E3}.BASIS.12Y": 0.0012}
        | curve(f"{E6}.DEPO", "6M", 0.002)
        | curve(f"{E6}.FRA", "6M", 0.004)
        | curve(f"{E6}.IRS", "3Y", 0.002)
        | {f"{E6}.BASIS.7Y": 0.0008, f"{E6}.BASIS.12Y": 0.0005}
        | curve(f"{SONIA}.OIS", "1M 2Y 12Y", 0.007)
        | curve("UST.PAR", "6M 3Y 12Y", 0.006)
        | curve("DBR.ZERO", "1Y 12Y", -0.001)
        | FX
    )


def fixings(today):
    rng, first, last = random.Random(1), to_ql(today - timedelta(730)), to_ql(today - timedelta(1))
    return {
        index: {from_ql(day): rng.uniform(-0.005, 0.04) for day in calendar.businessDayList(first, last)}
        for index, calendar in INDEX_CALENDARS.items()
    }


class LinearBooks:
    """Each instrument is in a book of its own. Quotes whose names start with PX are marks."""

    def __init__(self, today, quoted, instruments=(), fixed=None, method="log_linear", top="", tables=""):
        self.today, self.quotes, self.fixings = today, quoted, fixed or {}
        self.method, self.instruments = method, list(instruments)
        self.groups = {}
        for name in quoted:
            self.groups.setdefault(name.partition(".")[0], []).append(name)
        config = f'clock = "events"\nmarket.max_jump_bp = 10000\n{top}\n'
        for group, names in self.groups.items():
            table = {"FX": "[fx]", "PX": "[prices]"}.get(group, f'[curves.{group}]\nmethod = "{method}"')
            config += f"{table}\nquotes = {names}\n"
        self.config = config + tables
        self.session = events.Session(self.config)
        self.session.send(
            events.day(str(today)),
            *(events.tick(*quote) for quote in quoted.items()),
            *(
                events.fixing(day, rate) | {"index": index}
                for index, rates in self.fixings.items()
                for day, rate in rates.items()
            ),
            *(events.trade(str(n), as_json(held), f"firm/{n}") for n, held in enumerate(self.instruments)),
        )

    def nodes(self, **options):
        report = self.session.risk(**options)
        assert not report["rejected"]
        assert report["nodes"]["firm"]["status"] == "ok", report["nodes"]["firm"]["reasons"]
        return [report["nodes"][f"firm/{n}"] for n in range(len(self.instruments))]

    def analytics(self):
        trades = self.session.risk(by_trade=True)["trades"]
        return [trades[str(n)] for n in range(len(self.instruments))]

    def at(self, changed):
        """The nodes with some quotes changed from where they began."""
        self.session.send(*(events.tick(*quote) for quote in (self.quotes | changed).items()))
        return self.nodes()

    def curves(self):
        conventions, groups = events.settings(self.config).conventions, self.groups
        specs = [
            CurveSpec(group, [parse_quote(name, conventions) for name in names], self.method)
            for group, names in groups.items()
            if group not in ("FX", "PX")
        ]
        spec = MarketSpec(conventions, specs, map(parse_fx_quote, groups.get("FX", ())))
        values = {group: {name: self.quotes[name] for name in names} for group, names in groups.items()}
        past = {
            index: {day.toordinal(): rate for day, rate in rates.items()}
            for index, rates in self.fixings.items()
        }
        return MarketBuilder(spec).build(self.today.toordinal(), values, past).curves


def as_json(terms):
    if isinstance(terms, dict):
        return {name: as_json(term) for name, term in terms.items() if term is not None}
    if isinstance(terms, list):
        return [as_json(term) for term in terms]
    return str(terms) if isinstance(terms, date) else terms


def months_after(day, months):
    return from_ql(to_ql(day) + ql.Period(months, ql.Months))


def leg_dates(terms, index, months):
    stub, following = terms.get("stub") or "short_front", ql.ModifiedFollowing
    front = stub.endswith("front")
    schedule = ql.Schedule(
        to_ql(terms["start"]),
        to_ql(terms["end"]),
        ql.Period(months, ql.Months),
        CALENDARS[index],
        following,
        following,
        ql.DateGeneration.Backward if front else ql.DateGeneration.Forward,
        terms.get("end_of_month", False),
    )
    dates = list(schedule)
    if stub.startswith("long") and len(dates) > 2 and not schedule.isRegular(1 if front else len(dates) - 1):
        del dates[1 if front else -2]
    return dates


def coupon_schedule(terms):
    last = terms.get("last_coupon")
    return ql.Schedule(
        to_ql(terms["start"]),
        to_ql(terms["end"]),
        ql.Period("1Y" if terms["curve"] == "DBR" else "6M"),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(to_ql(last or terms["end"])),
        ql.Date(),
        to_ql(last) if last else ql.Date(),
    )


def random_trade(kind, rng, today):
    """Half have a date within days of today, so that fixings, payments and deliveries fall due."""
    start = today + timedelta(rng.randint(-700, 400))
    end = max(start, today) + timedelta(rng.randint(40, 5000))
    if rng.random() < 0.5:
        start = months_after(today + timedelta(rng.randint(-1, 4)), rng.choice([0, -6, -12]))
        end = months_after(start, 12 * rng.choice([1, 2, 9]))
    soon = today + timedelta(rng.choice([rng.randint(0, 4), rng.randint(5, 700)]))
    rate, spread = rng.uniform(-0.005, 0.06), rng.choice([0.0, 0.0025, -0.001])
    period = {"kind": kind, "start": start, "end": end}
    dealt = period | {"side": rng.choice(["pay", "receive"]), "notional": NOTIONAL}
    stub = rng.choice([None, "long_front", "short_back"])
    if kind == "swap":
        index = rng.choice([E3, E6, E6, ESTR, SONIA])
        terms = dealt | {"index": index, "rate": rate, "spread": spread, "stub": stub}
        terms |= {"day_count": rng.choice([None, *DAY_COUNTS]), "payment_lag": rng.choice([None, None, 2])}
        periods = len(leg_dates(terms, index, 12)) - 1
        sizes = [NOTIONAL * (periods - n) / periods for n in range(periods)]
        return terms | {"notionals": rng.choice([None, sizes])}
    if kind == "basis_swap":
        index, other = rng.sample([E3, E6, ESTR], 2)
        return dealt | {"index": index, "other_index": other, "spread": spread, "stub": stub}
    if kind in ("deposit", "repo"):
        days = rng.choice([(start, end), (soon - timedelta(90), soon), (soon, soon + timedelta(30))])
        terms = {"curve": rng.choice(["USD-SOFR", ESTR, SONIA]), "side": rng.choice(["lend", "borrow"])}
        return dealt | terms | {"rate": rate, "start": days[0], "end": days[1]}
    if kind == "fra":
        index, opens = rng.choice([E3, E6]), TARGET.adjust(to_ql(soon))
        closes = TARGET.advance(opens, MONTHS[index], ql.Months, ql.ModifiedFollowing, True)
        return dealt | {"index": index, "rate": rate, "start": from_ql(opens), "end": from_ql(closes)}
    if kind == "floating_note":
        index, curve = rng.choice([(E3, None), (E6, "DBR"), (SONIA, None), ("USD-SOFR", "UST")])
        terms = {"index": index, "curve": curve, "face": NOTIONAL, "margin": 0.004, "spread": spread}
        return period | terms | {"lookback": None if index in MONTHS else rng.choice([0, 5])}
    if kind == "bond":
        terms = period | {"curve": rng.choice(["UST", "DBR"]), "face": rng.choice([NOTIONAL, -NOTIONAL])}
        terms |= {"coupon": abs(rate), "spread": spread}
        # QuantLib loses the day of the month when a long last period runs through a short month.
        if rng.random() < 0.4 and end.day < 28:
            terms |= {"last_coupon": end, "end": end + timedelta(rng.randint(20, 330))}
        periods = len(coupon_schedule(terms)) - 1
        return terms | {"outstanding": rng.choice([None, [1 - n / periods for n in range(periods)]])}
    if kind == "bond_forward":
        curve, repo = rng.choice([("UST", None), ("UST", "USD-SOFR"), ("DBR", ESTR)])
        bond = {"kind": "bond", "curve": curve, "face": NOTIONAL, "coupon": abs(rate), "spread": spread}
        bond |= {"start": months_after(start, -24), "end": months_after(end, 36)}
        settle = from_ql(CALENDARS[curve].adjust(to_ql(soon)))
        return {"kind": kind, "bond": bond, "settle": settle, "price": 98.5, "repo_curve": repo}
    pair, level = rng.choice([("EURUSD", 1.05), ("GBPUSD", 1.22), ("EURGBP", 0.85), ("USDEUR", 0.95)])
    terms = {"kind": kind, "pair": pair, "side": rng.choice(["buy", "sell"]), "notional": NOTIONAL}
    if kind == "fx_forward":
        return terms | {"rate": level, "date": soon}
    return terms | {"rate": level, "far_rate": level * 1.01, "start": soon, "end": soon + timedelta(200)}


KINDS = (
    "swap",
    "basis_swap",
    "deposit",
    "repo",
    "fra",
    "floating_note",
    "bond",
    "bond_forward",
    "fx_forward",
    "fx_swap",
)


def random_book(today, each, seed=1):
    rng = random.Random(seed + today.toordinal())
    return [random_trade(kind, rng, today) for kind in KINDS for _ in range(each)]
