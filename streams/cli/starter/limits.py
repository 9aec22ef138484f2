"""The books, limits and hedges of a starting configuration, sized from the risk that the files show."""

from collections.abc import Iterator, Sequence
from math import ceil, floor, log10

from pricing.curves.quotes import BondPriceQuote, FutureQuote, ParYieldQuote, SwapQuote, ZeroQuote
from pricing.dates.tenor import parse_tenor
from pricing.market.spec import FX
from pricing.models.vol_quotes import SwaptionQuote
from streams.cli.starter.draft import ConfigDraft, Section
from streams.config.settings import Settings
from streams.events.books import nearest_path, path_fault
from streams.events.report import NodeReport, RiskReport

ROOT = "firm"

_HEADROOM = 1.5  # so that the book starts at two thirds of each limit, short of its warning
_NETTING = 0.25  # a hedged book's limit is sized from no less than this share of its gross risk
_MOST_DESKS = 12
_LEAST_DESK = 100  # of dv01: below this, a limit of its own would be noise
_PLACEHOLDER_LIMIT = 100_000


def add_books(books: Sequence[str], draft: ConfigDraft) -> list[str]:
    """Add `[books]`, and give each book's path. Flat names go under one root, so that one limit holds all."""
    paths = {book: nearest_path(book) or "unnamed" for book in books}
    roots = {path.partition("/")[0] for path in paths.values() if "/" in path}
    root = roots.pop() if len(roots) == 1 else ROOT
    if len({path.partition("/")[0] for path in paths.values()}) > 1:
        for book, path in paths.items():
            if path.partition("/")[0] != root and not path_fault(f"{root}/{path}"):
                paths[book] = f"{root}/{path}"
    if mapped := {book: path for book, path in paths.items() if book != path}:
        comment = "Your books as paths. Each prefix of a path is a node, with its own risk and limits."
        draft.sections.append(Section(("books",), mapped, comment))
    return sorted(set(paths.values()))


def add_limits(paths: Sequence[str], report: RiskReport, settings: Settings, draft: ConfigDraft) -> None:
    roots = list(dict.fromkeys(path.partition("/")[0] for path in paths)) or [ROOT]
    desks = list(dict.fromkeys("/".join(path.split("/")[:2]) for path in paths if "/" in path))
    opening = (
        f"Starting limits, at {_HEADROOM:g} times the risk in the files or more. Replace them with yours. "
    )
    for name in (*roots, *(desks if 1 < len(desks) <= _MOST_DESKS else ())):
        node = report.nodes.get(name)
        sizes = dict(_sizes(node, settings) if name in roots else _sizes(node, settings, "dv01"))
        if name not in roots and sizes.get("dv01", (0, 0))[0] < _LEAST_DESK:
            continue
        for measure, (size, now) in sizes.items():
            partial = " on the trades that are priced" if node and node.status == "incomplete" else ""
            limit, comment = _round_up(_HEADROOM * size), f"{opening}Now {now:,.0f}{partial}."
            draft.sections.append(_limit(name, measure, limit, comment))
            opening = ""
        if not sizes and name in roots:
            comment = "Nothing here is priced yet, so this size is only a placeholder."
            draft.sections.append(_limit(name, "dv01", _PLACEHOLDER_LIMIT, comment))
    for name in roots:
        _add_hedges(name, report, settings, draft)


def _limit(node: str, measure: str, limit: int, comment: str) -> Section:
    keys = {"id": f"{node}-{measure.replace('_', '-')}", "node": node, "measure": measure, "limit": limit}
    return Section(("limits",), keys, comment, repeats=True)


def _sizes(
    node: NodeReport | None, settings: Settings, only: str | None = None
) -> Iterator[tuple[str, tuple[float, float]]]:
    """Each measure that the node has, with the size to scale its limit from, and its value now."""
    ladders = {"dv01": "key_rate", "vega": "vega_by_quote"}
    has_options = bool(settings.spec.vols or settings.spec.targets)
    for measure in ("dv01", "key_rate", *("gamma", "vega") * has_options, "fx_delta", "var"):
        now = getattr(node, measure, None) or 0.0
        now = max(now.values(), key=abs) if isinstance(now, dict) else now
        gross = sum(map(abs, getattr(node, ladders.get(measure, ""), {}).values()))
        if only in (None, measure) and (size := max(abs(now), _NETTING * gross)) >= 0.5:
            yield measure, (size, now)


def _round_up(amount: float) -> int:
    """Round up to two significant figures."""
    unit = 10 ** max(floor(log10(amount)) - 1, 0)
    return int(ceil(amount / unit) * unit)


def _add_hedges(name: str, report: RiskReport, settings: Settings, draft: ConfigDraft) -> None:
    """Add a node's hedges: on each curve that it is exposed to, the quote nearest each key rate."""
    node, spec = report.nodes.get(name), settings.spec
    today = None if report.date is None else report.date.toordinal()
    deltas, vega = (node.delta, node.vega or 0.0) if node else ({}, 0.0)
    gross = {
        curve: sum(abs(deltas.get(quote.name) or 0.0) for quote in spec.groups[curve])
        for curve in settings.config.curves
    }
    instruments = []
    for curve in (curve for curve, risk in gross.items() if risk >= 0.01 * max(gross.values())):
        kinds = SwapQuote, ParYieldQuote, ZeroQuote, BondPriceQuote, FutureQuote
        able = [quote for quote in spec.groups[curve] if isinstance(quote, kinds)]
        for years in (parse_tenor(tenor).years for tenor in settings.config.key_rates if able):
            instruments.append(min(able, key=lambda quote: abs(quote.years_out(today) - years)).name)
    for quotes in spec.vols.values() if abs(vega) >= 0.5 else ():
        level = [quote for quote in quotes if isinstance(quote, SwaptionQuote) and not quote.offset]
        for expiry in (1, 5) if level else ():  # a short one for gamma, and a long one for vega
            instruments.append(
                min(level, key=lambda q: abs(q.expiry.years - expiry) + abs(q.tenor.years - 10)).name
            )
    instruments += [quote.name for quote in spec.groups.get(FX, ()) if _can_deal_fx(settings)]
    if instruments and not path_fault(book := f"{name}/hedges"):
        keys = {"node": name, "book": book, "instruments": list(dict.fromkeys(instruments))}
        comment = "What a proposal may trade when a limit comes near, and where it is booked."
        draft.sections.append(Section(("hedges",), keys, comment, repeats=True))


def _can_deal_fx(settings: Settings) -> bool:
    """Whether every currency has the overnight curve on which an FX forward is discounted."""
    conventions = settings.conventions
    overnight = {
        index.currency
        for name, index in conventions.indices.items()
        if name in settings.spec.curves and not index.tenor
    }
    return overnight >= {conventions.currency, *settings.spec.fx_paths}
