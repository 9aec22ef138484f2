"""The registry of hedging methods. It imports nothing slow, since `--help` lists them."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class HedgingMethod(NamedTuple):
    """How a method is run. Its keys, and so its constraints, are the `HedgeRule` field of its name."""

    module: str  # in streams.hedgers; its `plan` takes a `HedgeContext` and gives a `HedgePlan`
    needs_instruments: bool = True  # or else it finds its own
    needs_scenarios: bool = False
    is_always_on: bool = False  # it may trade though no limit calls for it
    fallback: str = "key-rate"  # stands in if it fails, with its default keys and the rule's caps


METHODS = {
    "key-rate": HedgingMethod("key_rate"),
    "duration": HedgingMethod("duration"),
    "control": HedgingMethod("control.method", is_always_on=True),
    "downside": HedgingMethod("downside", needs_scenarios=True),
    "put": HedgingMethod("put", needs_instruments=False),
    "superhedge": HedgingMethod("superhedge", needs_instruments=False),
}

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(METHODS)]


def table_of(method: str) -> str:
    """The name of its table under a `[[hedges]]` entry."""
    return method.replace("-", "_")
