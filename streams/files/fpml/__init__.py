"""FpML 5 trades, from one party's side."""

from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from pricing.errors import PricingError
from streams.config.files import FpmlConfig
from streams.errors import InputError
from streams.events.inputs import Cancel, Entry, Trade, Unreadable
from streams.files.fpml.document import Document, Element, FpmlError, is_xml
from streams.files.fpml.indices import IndexMap
from streams.files.fpml.products import MAX_PAYMENTS, TradeReader
from streams.files.fpml.vocabulary import BESIDE_TRADES, DOCUMENTS
from streams.files.layout import FIRST, Options, Placed
from streams.files.names import only_book
from streams.files.source import Source

_BOOK = "fpml"


def read(source: Source, options: Options) -> Placed | None:
    if not is_xml(source):
        return None
    config = FpmlConfig() if options.settings is None else options.settings.config.fpml
    document = Document(source, options.warn)
    parties = list(document.parts(["party"]))  # they come last, and a broken file is refused before any trade
    if document.root not in DOCUMENTS:
        raise InputError(
            f"{source.name}: <{document.root[:60]}> does not state a trade as it stands; "
            f"export one of {', '.join(DOCUMENTS)}"
        )
    party = _party(parties, options.party or config.party, source.name)
    book = config.book or _usual_book(options)
    is_unplaced = book is None and options.settings is not None and bool(options.settings.config.limits)
    indices = IndexMap(options, config, source.name)
    return (
        (FIRST, _of_any_book(entry) if is_unplaced else entry)
        for part in document.parts(on_read=options.on_read)
        if part.name not in BESIDE_TRADES
        for entry in _entries(part, party, book or _BOOK, indices, source.name)
    )


def _usual_book(options: Options) -> str | None:
    """A book that counts towards the limits if there is one, or they would read as unused."""
    is_placed = options.settings is not None and _BOOK in options.settings.config.books
    return _BOOK if is_placed else only_book(options._replace(only_book=None))


def _of_any_book(entry: Entry) -> Entry:
    """Nothing says where a rejected trade belongs, so it could be under any limit."""
    if not isinstance(entry.item, Unreadable):
        return entry
    return replace(entry, item=replace(entry.item, book=None, any_book=True))


def _party(parties: list[Element], wanted: str | None, file: str) -> str:
    """The `id` by which the file's trades refer to it."""
    names = {
        party.id: [child.text for child in (*party.all("partyName"), *party.all("partyId")) if child.text]
        for party in parties
    }
    key = " ".join((wanted or "").split()).casefold()
    found = [own for own, known in names.items() if key in map(str.casefold, known)]
    found = found or [own for own in names if key and key == own.casefold()]
    if len(found) == 1:
        return found[0]
    listed = "; ".join(
        " or ".join(repr(name[:60]) for name in (*names[own][:2], own)) for own in list(names)[:10]
    )
    cause = f"{len(found) or 'none'} of its parties {'are' if found else 'is'} {wanted!r}"
    raise InputError(
        f"{file}: {cause if wanted else 'FpML does not say which side is yours'}; "
        f"give --party, or party in [fpml], as one of: {listed or 'the parties that the file leaves out'}"
    )


def _entries(part: Element, party: str, book: str, indices: IndexMap, file: str) -> Iterator[Entry]:
    trade_id, version = None, None
    try:
        trade_id, version = _identity(part, party)
        if part.name != "trade":
            raise FpmlError(part, "is not modelled; export the trade as it stands after that event")
        if trade_id is None:
            raise FpmlError(part, "has no <tradeId>; give it one in its tradeHeader")
        instrument, payments = TradeReader(part, party, indices).read()
        events: list[Trade | Cancel] = [Trade(trade_id, version, book, instrument)]
        for number in range(MAX_PAYMENTS):
            name = f"{trade_id} payment {number + 1}"
            if number < len(payments):
                events.append(Trade(name, version, book, payments[number]))
            elif version > 1:  # an earlier version may have had more
                events.append(Cancel(name, version, if_held=True))
        # The bounds on each field hold only for what is decoded.
        events = msgspec.json.decode(msgspec.json.encode(events), type=list[Trade | Cancel])
        instrument.check(indices.conventions)
    except (FpmlError, PricingError, msgspec.ValidationError) as error:
        reason = str(error).replace("`$[0].instrument.", "`")
        # An event changes a trade without a version of its own, so no repeat of the trade puts it right.
        fault = Unreadable(reason, f"<{part.name}> {trade_id or ''}", trade_id, version, book)
        if part.name != "trade":
            fault = replace(fault, trade=None, version=None)
        yield Entry(fault, file, error.line if isinstance(error, FpmlError) else part.line)
    else:
        yield from (Entry(event, file, part.line) for event in events)


def _identity(part: Element, party: str) -> tuple[str | None, int]:
    """The party's own id for the trade, or else the first that anyone gave it."""
    identifiers = [element for element in part.walk() if element.name == "partyTradeIdentifier"]
    identifiers.sort(key=lambda found: party not in (each.href for each in found.all("partyReference")))
    for identifier in identifiers:
        for versioned in identifier.all("versionedTradeId"):
            return versioned["tradeId"].text[:200] or None, versioned["version"].whole()
        for plain in identifier.all("tradeId"):
            return plain.text[:200] or None, 1
    return None, 1
