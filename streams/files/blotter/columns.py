"""Which field each heading of a blotter stands for."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from pricing.instruments.kinds import KINDS
from streams.config.files import IGNORE, TRADE_COLUMNS
from streams.errors import InputError
from streams.files.cells import Heading, key_of
from streams.files.names import by_synonym
from streams.files.table import DataTable

_SYNONYMS = by_synonym(
    dict.fromkeys(TRADE_COLUMNS, "")
    | {
        "id": "trade_id trade_ref trade_reference trade_no trade_number deal_id deal_no deal_number deal_ref "
        "position_id ticket_id ticket_no",
        "version": "trade_version ver revision",
        "book": "book_name book_id trading_book book_path",
        "kind": "product_type instrument_type trade_type deal_type",
        "currency": "ccy curr cur notional_currency notional_ccy",
        "trade_date": "deal_date execution_date",
        "status": "trade_status",
        "index": "float_index floating_index floating_rate_index float_rate_index rate_index reference_rate",
        "curve": "discount_curve pricing_curve",
        "side": "direction pay_rec pay_receive payer_receiver rec_pay receive_pay pay_rcv p/r pay_rec_fixed "
        "pay_receive_fixed fixed_side lend_borrow",
        "position": "buy_sell b/s long_short l/s bought_sold",
        "notional": "notional_amount notional_amt nominal nominal_amount principal",
        "face": "face_value face_amount face_amt par par_amount par_value",
        "lots": "contracts number_of_contracts",
        "start": "start_date effective effective_date eff_date dated_date accrual_start",
        "end": "end_date maturity maturity_date mat_date termination termination_date",
        "expiry": "expiry_date expiration expiration_date option_expiry exercise_date",
        "rate": "fixed_rate fixed swap_rate interest_rate forward_rate near_rate",
        "coupon": "coupon_rate cpn fixed_coupon",
        "strike": "strike_rate strike_price",
        "cap_strike": "cap cap_rate",
        "floor_strike": "floor floor_rate",
        "amortising": "amortizing amortisation amortization amort",  # this and the next only say yes or no
        "callable": "cancellable cancelable",
        "spread": "float_spread floating_spread",
        "margin": "quoted_margin",
        "price": "trade_price",
        "frequency": "freq fixed_frequency fixed_freq payment_frequency pay_freq coupon_frequency",
        "day_count": "fixed_day_count day_count_convention day_count_basis dcc",
        "payment_lag": "pay_lag payment_delay",
        "end_of_month": "eom",
        "first_coupon": "first_coupon_date",
        "last_coupon": "last_coupon_date",
        "month": "contract_month delivery_month",
        "date": "payment_date pay_date",
        "settle": "value_date",
        "pair": "currency_pair ccy_pair",
        "type": "option_type call_put put_call",
        "style": "exercise_style option_style",
        "settlement": "settlement_type",
    }
)
# These count only where no heading above does, and then only the first that is there.
_LAST_RESORTS = {
    "id": "ref reference ticket trade deal cusip isin",
    "book": "portfolio desk account",
    "kind": "product securitytype instrument",
    "lots": "quantity qty",
    "notional": "size",
    "start": "issuedate",
    "settle": "settledate settlementdate",
    "tenor": "term",
    "trade_date": "time timestamp",
    "contract": "symbol ticker",
}
_HARMLESS = re.compile(
    r"|unnamed\d*|counterparty|cpty|trader|broker|strategy|comments?|notes?|remarks?|description|name|tags?|"
    r"security|issuer|yield|ytm|pv|npv|mtm|marketvalue|pl|pnl|dv01|pv01|duration|accrued(interest)?|"
    + "|".join(" ".join(_LAST_RESORTS.values()).split())
)
SIZES = {kind.size_field() for kind in KINDS.values()} & TRADE_COLUMNS  # notional, face, lots, amount
_OF_TRADES = SIZES | {"id", "book", "kind", "side", "position", "start", "end", "coupon", "expiry"}
_OF_QUOTES = {"quote", "key", "value", "obsvalue"}
_SCALED = re.compile(
    r"\bin \W?\w{0,4} ?(thousands|millions|billions|mm)\b|\(\W?\w{0,4} ?(mm|'?000s?)\)|\b000s", re.I
)


class Column(NamedTuple):
    """A heading and its index in a row."""

    number: int
    heading: Heading


def is_blotter(headings: list[Heading]) -> bool:
    fields = _fields(headings).keys()
    is_market = _OF_QUOTES & {key_of(heading.name) for heading in headings} and not fields & SIZES
    return len(fields) >= 3 and len(fields & _OF_TRADES) >= 2 and not is_market


def columns_of(table: DataTable) -> tuple[dict[str, list[Column]], list[Column]]:
    """The columns by field, and the unknown ones. Raises if no row can be a trade, or one looks misspelt."""
    columns = _fields(table.headings)
    given = columns.keys() | table.options.files.defaults.keys()
    read = {column.number for same in columns.values() for column in same}
    unknown = [
        Column(n, heading)
        for n, heading in enumerate(table.headings)
        if n not in read and heading.name != IGNORE and not _HARMLESS.fullmatch(key_of(heading.name))
    ]
    for text in (column.heading.text[:40] for column in unknown):
        near = get_close_matches(key_of(text), _SYNONYMS.keys(), n=1, cutoff=0.9 if len(text) > 7 else 0.82)
        if near and (field := _SYNONYMS[near[0]]) not in columns and _is_slip(key_of(text), near[0]):
            raise InputError(
                f"{table.location}: is {text!r} the {field}? Correct the heading, or in [files.columns] "
                f'write "{text}" = "{field}" or "{text}" = "{IGNORE}"'
            )
    if not given & {*SIZES, "position"}:
        raise InputError(
            f"{table.location}: it lists instruments but not how much of each is held, so these are no "
            "trades; add a notional, face or lots column, or map yours in [files.columns]"
        )
    if "id" not in given:
        raise InputError(
            f"{table.location}: no column is the trade's id; add one, or map yours in [files.columns]"
        )
    _check_scale(table, [column.heading for name in SIZES - {"lots"} for column in columns.get(name, ())])
    if names := [column.heading.text[:40] for column in unknown]:
        table.options.warn(
            f"{table.location}: not read: {', '.join(map(repr, names[:20]))}. If one is a term of the "
            f'trades, map it in [files.columns]; "{names[0]}" = "{IGNORE}" there silences this'
        )
    return columns, unknown


def _fields(headings: list[Heading]) -> dict[str, list[Column]]:
    columns: dict[str, list[Column]] = {}
    keys = [key_of(heading.name) for heading in headings]
    for n, key in enumerate(keys):
        if key in _SYNONYMS:
            columns.setdefault(_SYNONYMS[key], []).append(Column(n, headings[n]))
    for field, same in columns.items():
        columns[field] = [column for column in same if column.heading.is_mapped] or same
    for field, resorts in _LAST_RESORTS.items():
        found = [keys.index(key) for key in resorts.split() if key in keys]
        if found and field not in columns:
            columns[field] = [Column(found[0], headings[found[0]])]
    return columns


def _is_slip(key: str, known: str) -> bool:
    """Whether it is a typing slip. Z-spread is another thing than spread, but Sprad is not."""
    return key[0] == known[0] and abs(len(key) - len(known)) <= 1


def _check_scale(table: DataTable, sizes: list[Heading]) -> None:
    for row in table.above:
        if (said := _SCALED.search(row.text)) and (bare := [size for size in sizes if not size.unit]):
            raise InputError(
                f"{table.name} line {row.line}: it says {said[0]!r}, but the heading {bare[0].text!r} has no "
                "unit; add (k), (mm) or (bn) to that, or remove this line"
            )
