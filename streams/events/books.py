"""Book paths, such as firm/usd/swaps. Each prefix of one is a node of the hierarchy."""

from collections.abc import Sequence

_MAX_DEPTH = 16


def path_fault(path: str) -> str | None:
    """Why this cannot be a book or node, if it cannot."""
    parts = path.split("/")
    if not all(part and part == part.strip() for part in parts) or not path.isprintable():
        return f"{path[:200]!r} has an empty, padded or unprintable part; write a path like firm/usd/swaps"
    if len(parts) > _MAX_DEPTH or len(path) > 200:
        return f"{path[:200]!r} is too long; use at most {_MAX_DEPTH} levels and 200 characters"
    return None


def nearest_path(book: str) -> str | None:
    """What a faulty path was most likely meant to be, as far as it can be made out."""
    parts = [part.strip() for part in book.split("/") if part.strip()]
    prefixes = ("/".join(parts[:depth]) for depth in range(min(len(parts), _MAX_DEPTH), 0, -1))
    return next((path for path in prefixes if path_fault(path) is None), None)


def nodes_of(book: str) -> list[str]:
    """From the root down to the book itself."""
    parts = book.split("/")
    return ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]


def may_see(node: str | None, confined_to: Sequence[str] | None) -> bool:
    """Whether a user may see a node. One who is confined sees nothing that belongs to no node."""
    return confined_to is None or (node is not None and any(is_under(node, top) for top in confined_to))


def is_under(book: str, node: str) -> bool:
    return book == node or book.startswith(node + "/")
