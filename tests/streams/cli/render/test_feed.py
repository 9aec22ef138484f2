"""Trades in words."""

import msgspec
import pytest

from pricing.instruments.kinds import AnyInstrument
from streams.cli.render.feed import describe
from tests.support import mixed

_STRIP = {
    "index": "USD-SOFR",
    "position": "short",
    "notional": 5e7,
    "start": "2025-03-12",
    "end": "2030-03-12",
}
_FUTURE = {"kind": "bond_future", "contract": "ZN", "month": "2025-06", "lots": -40, "price": 109.25}
_PUT = {"kind": "bond_option", "position": "long", "type": "put", "expiry": "2026-02-10", "strike": 95}


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (
            _STRIP | {"kind": "floor", "strike": 0.03},
            "short 3.0000% floor on 50,000,000 USD-SOFR, 2025-03-12 to 2030-03-12",
        ),
        (
            _FUTURE | {"deliverables": [{"coupon": 0.04, "end": "2032-02-15"}]},
            "sell 40 ZN 2025-06 at 109.2500",
        ),
        (
            _PUT | {"bond": mixed.BOND, "style": "american"},
            "long American put at 95.0000, expiring 2026-02-10, on 20,000,000 UST 4.0000% of 2034-08-15",
        ),
    ],
)
def test_a_trade_is_described_as_a_desk_would(terms, words):
    assert describe(msgspec.convert(terms, AnyInstrument)) == words


def test_every_kind_has_words_of_its_own():
    said = [describe(msgspec.convert(terms, AnyInstrument)) for terms in mixed.INSTRUMENTS.values()]
    assert len(set(said)) == len(said) and all(said)
