import math
import random
from datetime import date

import pytest

from pricing import PricingError
from pricing.conventions import BondFutureContract, Conventions
from streams.errors import InputError
from tests.support import events, linear
from tests.support.linear import E3, E6, ESTR, SONIA, LinearBooks

TODAY = date(2025, 2, 10)
PERIOD = {"start": "2025-03-03", "end": "2027-03-03"}
DEALT = PERIOD | {"side": "pay", "notional": 1e6}
BASIS = DEALT | {"kind": "basis_swap", "index": E3, "other_index": E6, "spread": 0.001}
FRA = DEALT | {"kind": "fra", "index": E3, "rate": 0.02, "end": "2025-06-03"}
DEPOSIT = DEALT | {"kind": "deposit", "curve": ESTR, "side": "lend", "rate": 0.02}
NOTE = PERIOD | {"kind": "floating_note", "index": SONIA, "face": 1e6}
BOND = PERIOD | {"kind": "bond", "curve": "UST", "face": 1e6, "coupon": 0.04}
FORWARD = {"kind": "bond_forward", "bond": BOND, "settle": "2025-06-03", "price": 99}
FX = {"kind": "fx_forward", "pair": "EURUSD", "side": "buy", "notional": 1e6, "rate": 1, "date": "2025-06-03"}
FUTURE = {"kind": "bond_future", "contract": "ZN", "month": "2025-06", "lots": 1, "price": 110}
DELIVERABLE = {"coupon": 0.04, "end": "2032-02-15"}
FUTURE |= {"deliverables": [DELIVERABLE]}
STIR = {"kind": "stir_future", "contract": "ER3", "month": "2025-06", "lots": 1, "price": 97}
SWAP = DEALT | {"kind": "swap", "index": E6, "rate": 0.02}
WEEKEND = {"start": "2025-03-08", "end": "2025-03-09"}
CAP = PERIOD | {"kind": "cap", "index": E6, "position": "long", "notional": 1e6, "strike": 0.02}
FIRST_HALF = [{"start": "2025-03-03", "end": "2025-09-03", "pay": "2025-09-03"}]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        (SWAP | {"end": SWAP["start"]}, "must be after start"),
        (SWAP | WEEKEND, "at least a business day"),
        (SWAP | {"lookback": 2}, "fixes in advance"),
        (SWAP | {"notionals": [1e6] * 4}, "has 2 periods"),
        (SWAP | {"fixed_periods": FIRST_HALF, "floating_periods": FIRST_HALF}, "periods end on 2025-09-03"),
        (CAP | {"periods": FIRST_HALF}, "periods end on 2025-09-03"),
        (BASIS | {"periods": FIRST_HALF}, "periods end on 2025-09-03"),
        (BASIS | {"other_index": SONIA}, "different currencies"),
        (BASIS | {"other_index": E3}, "both legs"),
        (BASIS | {"frequency": "1Y"}, "overnight leg"),
        (FRA | {"index": ESTR}, "one-period swap"),
        (FRA | WEEKEND, "at least a business day"),
        (DEPOSIT | WEEKEND, "at least a business day"),
        (DEPOSIT | {"rate": 2.5}, "write 0.025"),
        (NOTE | {"observation_shift": True}, "no lookback"),
        (NOTE | {"curve": "UST"}, "not in GBP"),
        (BOND | {"outstanding": [1, 0.5]}, "has 4 periods"),
        (BOND | {"outstanding": [1, 0.5, 0.7, 0.2]}, "must fall"),
        (BOND | {"last_coupon": "2028-01-01"}, "between start and end"),
        (BOND | {"price_quote": "PX.B", "spread": 0.01}, "give no spread"),
        (FORWARD | {"settle": "2027-03-03"}, "before the bond's end"),
        (FORWARD | {"repo_curve": ESTR}, "another currency"),
        (FX | {"pair": "EUREUR"}, "one currency"),
        (FX | {"pair": "EURXXX"}, "'XXX' is unknown"),
        (FX | {"discount": ["UST", ESTR]}, "in that order"),
        (FUTURE | {"month": "2032-03"}, "six months left"),
        (FUTURE | {"month": "June"}, "like 2025-06"),
        (FUTURE | {"deliverables": [DELIVERABLE | {"first_coupon": "2025-08-15"}]}, "but no start"),
    ],
)
def test_bad_terms_are_rejected_with_the_reason(terms, reason):
    (rejected,) = LinearBooks(TODAY, linear.quotes() | {"PX.B": 99}, [terms]).session.risk()["rejected"]
    assert reason in rejected["reason"]


def test_a_bond_future_cannot_be_financed_in_another_currency():
    contract = BondFutureContract("UST", 1e5, "cme_months", "tenth", repo_curve=ESTR)
    with pytest.raises(PricingError, match="another currency"):
        Conventions(bond_futures={"ZF": contract}).check()


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ('discount = "CSA"', r'CSA is in USD; .* \[curves.CSA\] currency = "EUR"'),
        (f'basis_index = "{SONIA}"', "another index in EUR"),
        (f'basis_index = "{E6}"', "another index in EUR"),
    ],
)
def test_an_index_cannot_be_built_on_another_currency_or_on_itself(key, reason):
    with pytest.raises(InputError, match=reason):
        events.settings(f'[curves.CSA]\nquotes = ["CSA.ZERO.1Y"]\n[indices.{E6}]\n{key}')


def odd(terms, rng):
    days = ["0001-01-01", "1951-01-01", "2025-02-10", "2025-02-11", "2025-03-02", "2099-12-31", "9999-12-31"]
    choices = dict.fromkeys(("start", "end", "settle", "date", "first_coupon", "last_coupon"), days)
    choices |= dict.fromkeys(("rate", "coupon", "spread", "face", "lots", "price"), (0, -0.1, 0.3, 2, 1000))
    choices |= dict.fromkeys(("index", "curve", "repo_curve"), ("", "UST", ESTR, E3, "USD-SOFR"))
    choices |= {"frequency": ["", "1M", "5M", "2Y"], "month": ["1951-01", "2025-02", "2099-09", "2099-12"]}
    optional = {"bond": ["first_coupon", "last_coupon", "spread", "frequency", "price_quote"]}
    choices["price_quote"] = ["PX.B"]
    names = [name for name in [*terms, *optional.get(terms.get("kind"), ())] if name in choices]
    changed = terms | {name: rng.choice(choices[name]) for name in rng.sample(names, rng.randint(1, 2))}
    if "bond" in terms:
        changed["bond"] = odd(terms["bond"], rng)
    if "deliverables" in terms:
        changed["deliverables"] = [odd(terms["deliverables"][0], rng)]
    return changed


@pytest.mark.filterwarnings("error")
def test_extreme_terms_are_refused_or_valued_in_finite_numbers():
    rng, kinds = random.Random(4), [SWAP, BASIS, FRA, DEPOSIT, NOTE, BOND, BOND, FORWARD, FX, FUTURE, STIR]
    book = [odd(terms, rng) for terms in kinds for _ in range(60)]
    report = LinearBooks(TODAY, linear.quotes() | {"PX.B": 99}, book).session.risk(by_trade=True)
    assert len(report["rejected"]) + len(report["trades"]) == len(book)
    assert not [row for row in report["rejected"] if "Error(" in row["reason"]]
    for number, figures in report["trades"].items():
        numbers = [figure for figure in figures.values() if isinstance(figure, float)]
        assert all(map(math.isfinite, numbers)), book[int(number)]
        assert figures.get("reason") or figures["pv"] is not None, book[int(number)]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ('method = "b_spline"\nknots = [2, 3, 4, 5, 6, 7]', "needs 9 prices"),
        ('method = "b_spline"\nknots = [0.1, 0.2]', "no UST curve fits"),
    ],
)
def test_a_fit_that_the_prices_cannot_determine_is_refused(settings, reason):
    names = [f"UST.BOND.4.{year}-02-07" for year in (2026, 2027, 2028, 2030, 2032, 2035, 2045)]
    session = events.Session(f'clock = "events"\n[curves.UST]\nquotes = {names}\n{settings}')
    ticks = (events.tick(name, 100 - n) for n, name in enumerate(names))
    session.send(events.day(str(TODAY)), *ticks, events.bond("B", 1))
    assert reason in " ".join(session.node()["reasons"])
