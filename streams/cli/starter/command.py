"""`init`: survey the files, draft a market, try it on them, and size limits from what comes out."""

import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from pricing.conventions import Conventions
from streams.batch import read_until, run_to_end
from streams.cli.offline import parse_date
from streams.cli.options import Dates
from streams.cli.starter import limits
from streams.cli.starter.draft import Draft, Section
from streams.cli.starter.gaps import faults_of
from streams.cli.starter.market import MarketDraft
from streams.cli.starter.quotes import usual_quotes
from streams.cli.starter.survey import Survey
from streams.cli.tables import plain
from streams.cli.terminal import Reading, Results
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings, settings_from
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.files.source import Source
from streams.pipeline.replay import Replay

Read = Callable[[Settings | None, Callable[[str], None]], Iterator[Entry]]

_LEAST_WINDOW = 100  # with fewer changes, none lies beyond 99%


def init(
    files: Sequence[Path], output: Path, force: bool, date: str | None, dates: Dates | None, party: str | None
) -> int:
    """1 if the configuration was written but something is missing."""
    threadpool_limits(1)
    prints = str(output) == "-"
    if (
        not prints
        and output.exists()
        and (not force or any(file.exists() and file.samefile(output) for file in files))
    ):
        raise _taken(output)
    sources, until, results = [Source(path) for path in files], parse_date(date), Results()
    with Reading(sources, None if dates is None else dates.value, party) as reading:

        def read(settings: Settings | None, warn: Callable[[str], None]) -> Iterator[Entry]:
            return read_until(sources, reading.from_the_start(settings)._replace(warn=warn), until)

        draft = draft_from(read, party, dates)
    text = draft.text(
        f"A starting configuration, written by curvewatch init from {', '.join(map(str, files))}."
    )
    if prints:
        print(text, end="", file=results.console.file, flush=True)
    else:
        _write(text, output, force)
        flags = [] if date is None else ["--date", date]
        following = shlex.join(map(str, ("curvewatch", "risk", *files, "--config", output, *flags)))
        results.console.print(plain(f"Wrote {output}. Its limits are only a start. Next: {following}"))
    for label, remarks in (("note", draft.notes), ("missing", draft.missing)):
        for remark in remarks:
            print(f"{label}: {plain(remark)}", file=sys.stderr)
    return 1 if draft.missing else 0


def draft_from(read: Read, party: str | None = None, dates: Dates | None = None) -> Draft:
    survey, draft = _survey(read)
    if dates is not None:
        draft.sections.append(Section(("files",), {"dates": dates.value}, "How to read 01/02/2024."))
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
    ended, warnings = _try(read, draft)
    if lags := dict.fromkeys(re.findall(r"set spot_lag = (\d) in \[indices\.(.+)\]", "\n".join(warnings))):
        for lag, index in lags:
            comment = "The market file's swaps start this many business days ahead, unlike the usual ones."
            draft.sections.append(Section(("indices", index), {"spot_lag": int(lag)}, comment))
        ended, warnings = _try(read, draft)
    if warnings:
        more = f" (and {len(warnings) - 1:,} more)" * (len(warnings) > 1)
        draft.notes.append(f"curvewatch risk will warn: {warnings[0]}{more}")
    report = ended.report()
    draft.missing += faults_of(ended)
    if matured := sum(node["matured"] for name, node in report["nodes"].items() if "/" not in name):
        draft.notes.append(
            f"{matured:,} of the trades have matured by {report['date']}, and carry no risk; "
            "if that is wrong, check their dates, or give an earlier --date"
        )
    limits.add_limits(paths, report, ended.settings, draft)
    draft.settings()  # so that nothing is written that cannot be loaded
    return draft


def _survey(read: Read) -> tuple[Survey, Draft]:
    """With its market drafted. A blotter may leave out its book, or a curve of which there is only one."""

    def drafted(settings: Settings | None, *sections: Section) -> tuple[Survey, Draft]:
        survey, draft = Survey(read(settings, lambda warning: None)), Draft()
        MarketDraft(survey, draft).add()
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
    if outdone := _outdone(survey, settings):
        draft.sections = [each for each in draft.sections if each.path not in outdone]
        return drafted(draft.settings(), *given)
    return drafted(settings, *given) if survey.has_refusals else (survey, draft)


def _outdone(survey: Survey, settings: Settings) -> list[tuple[str, str]]:
    """Unquoted bond curves, where another in their currency is quoted. A row may have named neither."""
    conventions, quoted = settings.conventions, {name.partition(".")[0] for name in survey.values}
    bonds = {curve for curve in settings.spec.curves if curve not in conventions.indices}
    served = set(map(conventions.currency_of, bonds & quoted))
    return [("curves", curve) for curve in bonds - quoted if conventions.currency_of(curve) in served]


def _every_usual_curve(defaults: dict[str, str]) -> Settings:
    """So that no curve is taken for the only one."""
    usual = Conventions()
    curves = {name: {"quotes": usual_quotes(name, usual)} for name in (*usual.indices, *usual.bonds)}
    foreign = {usual.currency_of(name) for name in curves} - {usual.currency}
    rates = [f"FX.{currency}{usual.currency}" for currency in sorted(foreign)]
    return settings_from({"curves": curves, "fx": {"quotes": rates}, "files": {"defaults": defaults}})


def _add_var(survey: Survey, draft: Draft) -> None:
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


def _try(read: Read, draft: Draft) -> tuple[Replay, list[str]]:
    settings, warnings = draft.settings(), list[str]()
    return run_to_end(settings, lambda: read(settings, warnings.append)), list(dict.fromkeys(warnings))


def _write(text: str, output: Path, force: bool) -> None:
    try:
        with output.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise _taken(output) from None
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}; name another --output") from None


def _taken(output: Path) -> InputError:
    return InputError(f"{output} exists; name another --output, or give --force if it is no input and may go")
