"""Market files of Open Source Risk Engine: a date, a key and a value on each line, under no headings."""

import re
from collections.abc import Callable, Iterator

from streams.files.dates import looks_like_a_date
from streams.files.layout import Options
from streams.files.sheets import Row, Sheet, clean
from streams.files.table import DataTable

_KEY = r"[A-Z_]+/[^,;\s\"]+|[A-Z]{3}-[A-Z][-\w]*"  # a quote's, or in a file of fixings an index's
_LINE = re.compile(rf'[,;\s"]*+([^;\t"]{{5,40}}?)[,;\s"]++({_KEY})[,;\s"]++([^;\t"]{{1,60}}?)[,;\s"]*+', re.I)
_HEADINGS = Row(0, ["date", "key", "value"], "")
_OVERNIGHT = {"USD/SOFR": "USD-SOFR", "EUR/ESTER": "EUR-ESTR", "GBP/SONIA": "GBP-SONIA", "GBP": "GBP-SONIA"}
_OPTION_INDICES = {"USD/SOFR": "USD-SOFR", "EUR": "EUR-EURIBOR6M", "GBP/SONIA": "GBP-SONIA"}
_CAP_INDICES = {
    "USD/1D": "USD-SOFR",
    "GBP/1D": "GBP-SONIA",
    "EUR/3M": "EUR-EURIBOR3M",
    "EUR/6M": "EUR-EURIBOR6M",
}
_NUMBER = r"-?\d*\.?\d+"


def _basis_points(rate: str, sign: str = "") -> str:
    return f"{round(float(rate) * 1e4, 4) + 0.0:{sign}g}"


def _quarter_before(year: str, month: str) -> str:
    """ORE names an overnight future by the month in which its period ends, and we by that of its start."""
    months = 12 * int(year) + int(month) - 4
    return f"{months // 12}-{months % 12 + 1:02}"


_NAMES: dict[str, Callable[..., str]] = {
    r"IR_SWAP/RATE/(.+)/\dD/1D/(\w+)": lambda index, tenor: f"{_OVERNIGHT[index]}.OIS.{tenor}",
    r"IR_SWAP/RATE/EUR/\dD/(\d+M)/(\w+)": "EUR-EURIBOR{}.IRS.{}".format,
    r"MM/RATE/(.+)/0D/1D": lambda index: f"{_OVERNIGHT[index]}.DEPO.1D",
    r"MM/RATE/EUR/2D/(\d+M)": "EUR-EURIBOR{0}.DEPO.{0}".format,
    r"FRA/RATE/EUR/(\w+)/(\d+M)": "EUR-EURIBOR{1}.FRA.{0}".format,
    r"BASIS_SWAP/BASIS_SPREAD/(?:3M/6M|6M/3M)/EUR/(\w+)": "EUR-EURIBOR6M.BASIS.{}".format,
    r"MM_FUTURE/PRICE/EUR/(\d{4}-\d\d)/[^/]+/3M": "EUR-EURIBOR3M.ER3.{}".format,
    r"OI_FUTURE/PRICE/USD/(\d{4})-(\d\d)/[^/]+/3M": lambda *month: f"USD-SOFR.SR3.{_quarter_before(*month)}",
    r"FX/RATE/([A-Z]{3})/([A-Z]{3})": "FX.{}{}".format,
    r"SWAPTION/RATE_NVOL/(.+)/(\w+)/(\w+)/ATM": lambda index, *terms: "{}.SWAPTION.{}.{}".format(
        _OPTION_INDICES[index], *terms
    ),
    rf"SWAPTION/RATE_NVOL/(.+)/(\w+)/(\w+)/Smile/({_NUMBER})": lambda index, expiry, tenor, offset: (
        f"{_OPTION_INDICES[index]}.SWAPTION.{expiry}.{tenor}.{_basis_points(offset, '+')}"
    ),
    rf"CAPFLOOR/RATE_NVOL/([A-Z]{{3}})/(\w+)/(\w+)/0/0/({_NUMBER})": lambda currency, tenor, period, strike: (
        f"{_CAP_INDICES[f'{currency}/{period}']}.CAP.{tenor}.{_basis_points(strike)}"
    ),
    r"CAPFLOOR/RATE_NVOL/([A-Z]{3})/(\w+)/(\w+)/1/1/0": lambda currency, tenor, period: (
        f"{_CAP_INDICES[f'{currency}/{period}']}.CAP.{tenor}.ATM"
    ),
}


def table_of(sheet: Sheet, options: Options) -> DataTable | None:
    """The file as a long table, if it is one of these."""

    def rows() -> Iterator[Row]:
        for row in sheet.rows():
            if (match := _LINE.fullmatch(clean(row.text))) and "#" not in match[1]:
                yield Row(row.line, list(map(clean, match.groups())), row.text)
            elif re.match(r"[\s\"]*\d|[^#]*\b[A-Z_]+/[A-Z]", row.text):
                fault = "this is not a date, a key and a number; write 2025-02-10,FX/RATE/EUR/USD,1.0318"
                yield Row(row.line, ["", "", ""], row.text, fault)

    for row in sheet.opening:
        if (match := _LINE.fullmatch(clean(row.text))) and looks_like_a_date(match[1]):
            separator = ";" if re.search(r"[;\t]", row.text) else ","  # which says if a comma may be decimal
            return DataTable(Sheet(sheet.name, separator, rows, []), _HEADINGS, options, lambda row: False)
    return None


def quote_name(key: str) -> str:
    """Our name for ORE's key, or else the key as it is, which `[aliases]` can name."""
    for pattern, name in _NAMES.items():
        if match := re.fullmatch(pattern, key, re.ASCII):
            try:
                return name(*match.groups())
            except KeyError:
                break
    return key[:200]


def check_spot_lag(file: str, key: str, name: str, options: Options) -> None:
    settings, index = options.settings, name.partition(".")[0]
    if settings is not None and name in settings.quotes and (lag := re.match(r"IR_SWAP/.*?/(\d)D/", key)):
        ours = settings.conventions.index(index).spot_lag
        if int(lag[1]) != ours:
            options.warn(
                f"{file}: its {index} swaps start in {lag[1]} business days, but ours in {ours}; "
                f"to follow the file, set spot_lag = {lag[1]} in [indices.{index}]"
            )
