"""The words that a blotter's cells use for kinds, conventions and statuses, each by its `key_of`."""

from pricing.instruments.base import BOUGHT, FIXED_SIDES, SOLD
from pricing.instruments.kinds import KINDS
from streams.files.cells import key_of
from streams.files.names import by_synonym

ZERO_COUPON = by_synonym({"zero_coupon_bond": "bill strip strips t-bill treasury_bill"})
KIND_NAMES = (
    by_synonym({tag: kind.blotter.names for tag, kind in KINDS.items()})
    | dict.fromkeys(ZERO_COUPON, "bond")
    | by_synonym({"future": "futures fut"})  # its contract says which kind
)
SIDED_KIND_NAMES = {
    key_of(name): (tag, side)
    for tag, kind in KINDS.items()
    for name, side in kind.blotter.sided_names.items()
}
PAY_OR_RECEIVE = by_synonym(FIXED_SIDES)
LONG_OR_SHORT = by_synonym({"long": BOUGHT, "short": SOLD})
YES_OR_NO = by_synonym({"true": "yes y 1 wahr vrai", "false": "no n 0 falsch faux"})
# By field, in whichever kind has it.
CHOICES = {
    "position": LONG_OR_SHORT,
    "type": by_synonym({"call": "c", "put": "p"}),
    "style": by_synonym({"european": "euro", "bermudan": "berm bermuda", "american": "amer"}),
    "settlement": by_synonym({"physical": "phys delivery", "cash": ""}),
    "discounting": by_synonym({"isda": "", "afma": ""}),
    "stub": by_synonym(
        {
            "short_front": "short_initial short_first",
            "long_front": "long_initial long_first",
            "short_back": "short_final short_last",
            "long_back": "long_final long_last",
        }
    ),
    "frequency": by_synonym(
        {
            "1M": "monthly",
            "2M": "",
            "3M": "q quarterly",
            "4M": "",
            "6M": "s sa semi semi-annual semi-annually half-yearly",
            "12M": "",
            "1Y": "a annual annually yearly",
        }
    ),
    "day_count": by_synonym(
        {
            "ACT/360": "actual/360 a/360",
            "ACT/365F": "act/365 actual/365 a/365 a/365f act/365_fixed actual/365_fixed",
            "30/360": "bond_basis",
            "30E/360": "eurobond_basis",
            "ACT/ACT ISDA": "actual/actual_isda",
            "ACT/ACT ICMA": "actual/actual_icma act/act_isma",
        }
    ),
    "end_of_month": YES_OR_NO,
    "observation_shift": YES_OR_NO,
}
CANCELLED = by_synonym(
    {"cancel": "cancelled canceled canc cxl cxld void voided deleted terminated unwound dead rejected"}
)
# A trade that has run its course is worth nothing by its own dates, and still counts on an earlier one.
LIVE = by_synonym(
    {
        "live": "active open new booked done executed traded filled confirmed unconfirmed affirmed matched "
        "unmatched verified validated valid approved accepted cleared pending amended modified settled "
        "unsettled outstanding current ok matured expired"
    }
)
