"""Builds a starting configuration: survey the files, draft a market, try it on them, and size the limits."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from pricing.conventions import Conventions
from streams.batch import run_to_end
from streams.cli.starter import limits
from streams.cli.starter.draft import ConfigDraft, Section
from streams.cli.starter.market import MarketDrafter
from streams.cli.starter.quotes import usual_quotes
from streams.cli.starter.survey import Survey
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings, settings_from
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.pipeline.replay import Replay

# One pass over the files, with these settings and this receiver of warnings.
Read = Callable[[Settings | None, Callable[[str], None]], Iterator[Entry]]

_LEAST_WINDOW = 100  # with fewer changes, none lies beyond 99%
_MOST_LISTED = 10
_FIXING_SOURCES = {
    "USD-SOFR": "download the series SOFR from fred.stlouisfed.org, or the New York Fed's export",
    "EUR-ESTR": "download the euro short-term rate from data.ecb.europa.eu",
}


def draft_from(read: Read, party: str | None = None, dates: str | None = None) -> ConfigDraft:
    survey, draft = _survey(read)
    if dates is not None:
        draft.sections.append(Section(("files",), {"dates": dates}, "How to read 01/02/2024."))
    if survey.date is None:
        draft.missing.append("no file has a valuation date; add a day's market quotes, or give --date")
    if not survey.books:
        draft.notes.append(
            "no file has a trade, so the limits are placeholders; add a blotter and run init again"
        )
    _add_var(survey, draft)
    if party is not None:
        draft.sections.append(Section(("fpml",), {"party": party}, "Whose side of FpML trades to take."))
    paths = limits.add_books(survey.books, draft)
    ended, warnings = _trial_run(read, draft)
    if lags := dict.fromkeys(re.findall(r"set spot_lag = (\d) in \[indices\.(.+)\]", "\n".join(warnings))):
        for lag, index in lags:
            comment = "The market file's swaps start this many business days ahead, unlike the usual ones."
            draft.sections.append(Section(("indices", index), {"spot_lag": int(lag)}, comment))
        ended, warnings = _trial_run(read, draft)
    if warnings:
        more = f" (and {len(warnings) - 1:,} more)" * (len(warnings) > 1)
        draft.notes.append(f"curvewatch risk will warn: {warnings[0]}{more}")
    report = ended.report()
    draft.missing += _gaps(ended)
    if matured := sum(node.matured for name, node in report.nodes.items() if "/" not in name):
        draft.notes.append(
            f"{matured:,} of the trades have matured by {report.date}, and carry no risk; "
            "if that is wrong, check their dates, or give an earlier --date"
        )
    limits.add_limits(paths, report, ended.settings, draft)
    comment = (
        "Before going live, list every book in `hierarchy`, declare each feed of trades in [feeds.NAME], and "
        "give each curve its `hours`, so that a misspelt book, a silent feed and a closed market can be told."
    )
    draft.sections.append(Section((), {}, comment))
    draft.settings()  # so that nothing is written that cannot be loaded
    return draft


def _survey(read: Read) -> tuple[Survey, ConfigDraft]:
    """The survey and a draft of its market. A blotter may omit its book, or a curve if there is only one."""

    def drafted(settings: Settings | None, *sections: Section) -> tuple[Survey, ConfigDraft]:
        survey, draft = Survey(read(settings, lambda warning: None)), ConfigDraft()
        MarketDrafter(survey, draft).add()
        draft.sections += sections
        return survey, draft

    given = []
    try:
        survey, draft = drafted(None)
    except InputError:  # any other fault than the lack of a book comes again
        keys = {"book": limits.ROOT}
        given = [Section(("files", "defaults"), keys, "A blotter names no book, so its trades go here.")]
        survey, draft = drafted(_every_usual_curve(keys), *given)
    settings = draft.settings()
    if superseded := _superseded(survey, settings):
        draft.sections = [each for each in draft.sections if each.path not in superseded]
        return drafted(draft.settings(), *given)
    return drafted(settings, *given) if survey.has_rejections else (survey, draft)


def _superseded(survey: Survey, settings: Settings) -> list[tuple[str, str]]:
    """Unquoted bond curves, where another in their currency is quoted. A blotter's row may name neither."""
    conventions, quoted = settings.conventions, {name.partition(".")[0] for name in survey.values}
    bonds = {curve for curve in settings.spec.curves if curve not in conventions.indices}
    served = set(map(conventions.currency_of, bonds & quoted))
    return [("curves", curve) for curve in bonds - quoted if conventions.currency_of(curve) in served]


def _every_usual_curve(defaults: dict[str, str]) -> Settings:
    """Settings with every curve that a convention names, so that none is taken for the only one."""
    usual = Conventions()
    curves = {name: {"quotes": usual_quotes(name, usual)} for name in (*usual.indices, *usual.bonds)}
    foreign = {usual.currency_of(name) for name in curves} - {usual.currency}
    rates = [f"FX.{currency}{usual.currency}" for currency in sorted(foreign)]
    return settings_from({"curves": curves, "fx": {"quotes": rates}, "files": {"defaults": defaults}})


def _add_var(survey: Survey, draft: ConfigDraft) -> None:
    closes = min(len(survey.days[curve]) for curve in draft.settings().spec.curves)
    # Today is no close, and a change takes two. A tenth is kept in hand for gaps and for an earlier --date.
    window = min((closes - 2) * 9 // 100 * 10, VarConfig().window)
    if window >= _LEAST_WINDOW:
        comment = f"Historical VaR over this many daily changes. The files hold {closes:,} days."
        draft.sections.append(Section(("var",), {"confidence": 0.99, "window": window}, comment))
    else:
        comment = (
            f"There is no [var], as that takes some {_LEAST_WINDOW * 1.2:.0f} days of every curve's history."
        )
        draft.sections.append(Section((), {}, comment))


def _trial_run(read: Read, draft: ConfigDraft) -> tuple[Replay, list[str]]:
    settings, warnings = draft.settings(), list[str]()
    return run_to_end(settings, lambda: read(settings, warnings.append)), list(dict.fromkeys(warnings))


def _gaps(ended: Replay) -> list[str]:
    """What kept the trial run from pricing every trade, with remedies. Absent quotes are noted already."""
    market = ended.result.step.snapshot.market
    faults = _shortened(
        [
            f"{item.source} line {item.line} is rejected: {item.reason}"
            for item in ended.result.step.rejections
        ],
        "rejections",
    )
    faults += market.failed.values()
    if ended.is_whole or market.context is None:
        return faults
    reasons = Counter(trade.get("reason") for trade in (ended.report(by_trade=True).trades or {}).values())
    fixings: dict[str, tuple[str, int]] = {}  # by index, the first that is missing and the trades in need
    others = []
    for reason, count in reasons.items():
        if match := re.match(r"the (\S+) fixing for (\S+) is missing", reason or ""):
            first, trades = fixings.get(match[1], (match[2], 0))
            fixings[match[1]] = min(first, match[2]), trades + count
        elif (
            reason
            and reason not in market.missing.values()
            and not reason.startswith("the configuration has no")
        ):
            others.append(f"{count:,} of the trades cannot be priced: {reason}")
    for index, (first, count) in fixings.items():
        remedy = _FIXING_SOURCES.get(index, "add a table with the columns date, index and value")
        faults.append(f"{count:,} of the trades need {index} fixings from {first} on; {remedy}")
    faults += [market.missing[name] for name in market.missing if name.startswith("price ")]
    return faults + _shortened(others, "reasons")


def _shortened(remarks: list[str], what: str) -> list[str]:
    more = [f"{len(remarks) - _MOST_LISTED:,} more {what}, which curvewatch risk lists"]
    return remarks[:_MOST_LISTED] + more * (len(remarks) > _MOST_LISTED)
