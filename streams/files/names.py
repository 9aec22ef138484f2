"""Our names for indices, curves, contracts and books, from the ways in which people spell them."""

from collections.abc import Mapping

from pricing.conventions import Conventions
from streams.events.books import is_under, nodes_of
from streams.files.cells import key_of
from streams.files.layout import Options

_INDICES = {
    "USD-SOFR": "sofr sofrois usdsofrois usdsofrcompound usdsofroiscompound sofrrate",
    "EUR-ESTR": "estr ester eurester eurostr eureurostr eureurostrcompound eureurostroiscompound",
    "GBP-SONIA": "sonia gbpsoniacompound gbpsoniaoiscompound",
    "EUR-EURIBOR3M": "euribor3m 3meuribor eur003m",
    "EUR-EURIBOR6M": "euribor6m 6meuribor eur006m",
}
_BOND_MARKETS = {"UST": "treasury treasuries ustreasury ustreasuries tsy", "DBR": "bund bunds"}
_LONGEST_BOOK = 1000  # well past what a path may be, so that one which is cut is still refused


def by_synonym(names: Mapping[str, str]) -> dict[str, str]:
    """Each name by its own key and by those of its synonyms, which spaces separate."""
    return {
        key_of(synonym): name for name, synonyms in names.items() for synonym in (name, *synonyms.split())
    }


_NICKNAMES, _BOND_NICKNAMES = by_synonym(_INDICES), by_synonym(_BOND_MARKETS)


def index_named(text: str, conventions: Conventions) -> str | None:
    if text in conventions.indices:
        return text
    key = key_of(text)
    return next((name for name in conventions.indices if key_of(name) == key), _NICKNAMES.get(key))


def contract_named(text: str, conventions: Conventions) -> str:
    known = (*conventions.futures, *conventions.bond_futures)
    return next((name for name in known if key_of(name) == key_of(text)), text)


def curve_named(text: str, curves: list[str], conventions: Conventions) -> str | None:
    if text in curves:
        return text
    key = key_of(text)
    known = next((name for name in (*curves, *conventions.bonds) if key_of(name) == key), None)
    return known or index_named(text, conventions) or _BOND_NICKNAMES.get(key)


def only_book(options: Options) -> str | None:
    """The node that counts towards every limit. With no limits, the name of the book is of no account."""
    nodes = set() if options.settings is None else {limit.node for limit in options.settings.config.limits}
    if not nodes:
        return options.only_book
    deepest = max(nodes, key=len)
    return deepest if all(is_under(deepest, node) for node in nodes) else None


class BookNames:
    """Spells each book as the configuration does, or else as the file first does."""

    def __init__(self, options: Options) -> None:
        config = None if options.settings is None else options.settings.config
        flat = {} if config is None else config.books
        paths = [] if config is None else [*(limit.node for limit in config.limits), *flat.values()]
        self._configured = dict.fromkeys([*(node for path in paths for node in nodes_of(path)), *flat])
        self._nodes = {name.casefold(): name for name in self._configured}
        self._books = {name: name for name in self._configured}

    def of(self, book: str) -> str:
        if book not in self._books:
            path = ""
            for part in book[:_LONGEST_BOOK].split("/"):
                if (path := path + part.strip()) not in self._configured:
                    path = self._nodes.setdefault(path.casefold(), path)
                path += "/"
            self._books[book] = path[:-1]
        return self._books[book]
