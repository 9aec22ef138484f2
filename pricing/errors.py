"""The error that pricing raises, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class PricingError(ValueError):
    """Something cannot be priced. The message gives the cause and the remedy."""


class CalibrationError(PricingError):
    """No curve reprices the quotes."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else a list of them."""
    names = {option.lower(): option for option in known}
    nearest = get_close_matches(name[:100].lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    listed = sorted(names.values())
    return "use one of " + ", ".join(listed[:20]) + (", ..." if len(listed) > 20 else "")
