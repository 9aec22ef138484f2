"""The books that are declared, or else that have ever held a trade, and doubts about any other name."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import chain

from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, OK, STALE, DataQualityIssue
from streams.engine.state import State
from streams.events.books import nodes_of


class KnownBooks:
    """Tells a name that is misspelt from one that is merely empty today."""

    def __init__(self, settings: Settings, state: State) -> None:
        self._settings = settings
        self._seen = state.table("seen_books", bool)
        self._children: defaultdict[str, set[str]] = defaultdict(set)
        self._add(self._seen.rows)
        self._cache: tuple[object, list[DataQualityIssue]] = None, []

    def issues(self, books: Collection[str], live: Collection[str]) -> list[DataQualityIssue]:
        """Takes note of the books that hold trades, and of those that hold `live` ones."""
        if self._cache[0] != (books, live):
            self._add(new := [book for book in books if book not in self._seen.rows])
            for book in new:
                self._seen.put(book, True)
            found = self._undeclared(live)
            if not self._settings.declared:
                found = chain(self._limits_on_nothing(), self._look_alikes(live))
            self._cache = (books, live), list(found)
        return self._cache[1]

    def doubt_about(self, book: str) -> DataQualityIssue | None:
        """About the book of a trade to be checked. It names no other, which may be another desk's."""
        config, declared = self._settings.config, self._settings.declared
        if declared:
            reason = f"the book {book} is not in the declared hierarchy; check its name"
            return None if book in declared else DataQualityIssue(book, reason, INCOMPLETE)
        named = (*(limit.node for limit in config.limits), *(rule.book for rule in config.hedges))
        if self._has(book) or book in named or book in config.books.values():
            return None
        reason = f"no trade has ever been booked in {book}; check its spelling"
        return DataQualityIssue(book, reason, STALE if self._is_misspelt(book, named) else OK)

    def _add(self, books: Iterable[str]) -> None:
        for node in {node for book in books for node in nodes_of(book)}:
            parent, _, name = node.rpartition("/")
            self._children[parent] = self._children[parent] | {name}  # a check may be reading the old set

    def _has(self, node: str) -> bool:
        parent, _, name = node.rpartition("/")
        return name in self._children.get(parent, ())

    def _is_misspelt(self, node: str, named: Iterable[str] = ()) -> bool:
        """Whether the first part of it that is new is very like one beside it."""
        others = {each for path in named for each in nodes_of(path)}
        new = next(each for each in nodes_of(node) if each == node or not (self._has(each) or each in others))
        parent, _, name = new.rpartition("/")
        beside = (each.rpartition("/")[2] for each in others if each.rpartition("/")[0] == parent)
        return any(_are_alike(name, other) for other in (*self._children.get(parent, ()), *beside))

    def _limits_on_nothing(self) -> Iterator[DataQualityIssue]:
        for node in dict.fromkeys(limit.node for limit in self._settings.config.limits if self._seen.rows):
            if not self._has(node):
                reason = (
                    f"{node} has limits, but no trade has ever been booked under it; "
                    "check its spelling, or declare the hierarchy"
                )
                severity = STALE if self._is_misspelt(node) else OK
                yield DataQualityIssue(node, reason, severity, nodes=(node,), reach_bp=0.0)

    def _look_alikes(self, books: Iterable[str]) -> Iterator[DataQualityIssue]:
        """Nodes with trades that escape the limits of a node whose name is very like theirs."""
        limited = {node for limit in self._settings.config.limits for node in nodes_of(limit.node)}
        beside = defaultdict[str, list[str]](list)
        for parent, _, name in (node.rpartition("/") for node in limited if self._has(node)):
            beside[parent].append(name)
        for node in sorted({node for book in books for node in nodes_of(book)} - limited):
            parent, _, name = node.rpartition("/")
            if any(_are_alike(name, other) for other in beside.get(parent, ())):
                reason = (
                    f"{node} has trades and no limits, and is spelt much like a node beside it that has some"
                )
                yield DataQualityIssue(node, f"{reason}; check its name, or declare the hierarchy")

    def _undeclared(self, books: Iterable[str]) -> Iterator[DataQualityIssue]:
        """Its trades count in the nodes above it, but any node beside it may be the one that was meant."""
        declared = self._settings.declared
        for book in (book for book in books if book not in declared):
            path = nodes_of(book)
            parent = next((node for node in reversed(path) if node in declared), None)
            beside = sorted(node for node in declared if parent is None or node.startswith(f"{parent}/"))
            reason = f"the book {book} is not declared; rebook its trades, or add it to the hierarchy"
            yield DataQualityIssue(
                book, reason, INCOMPLETE, nodes=tuple(n for n in path if n not in declared)
            )
            if beside:  # their users may not be let see its name
                reason = "a book that is not in the declared hierarchy has trades, which may belong here"
                yield DataQualityIssue(book, reason, INCOMPLETE, nodes=tuple(beside))


@lru_cache(maxsize=1 << 16)
def _are_alike(name: str, other: str) -> bool:
    """Numbered names, such as desk1 and desk2, differ on purpose."""
    one, two = (text.casefold() for text in (name, other))
    if one != two and one.rstrip("0123456789") == two.rstrip("0123456789"):
        return False
    return sorted(one) == sorted(two) or SequenceMatcher(None, one, two).ratio() >= 0.75
