"""The registry of limit measures: each one's unit, its buckets, how it adds up and what it needs."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from pricing.risk.columns import DV01, GAMMA, PV, THETA, VEGA, Columns, Pair
from streams.config.base import CheckContext, check_known
from streams.errors import InputError


class Bucket(NamedTuple):
    """Where a limit reads one bucket: its column of risk, and the quotes without which it is unknown."""

    column: int
    quotes: tuple[str, ...] = ()


class Measure(NamedTuple):
    """A figure that a limit can hold on.

    A linear one is a column of a row of risk, and so adds up by trade. Any other is worked out for each
    node from the scenario runs, by its entry in `streams.engine.scenarios.risk.FIGURES`.
    """

    label: str
    per: str = ""  # the unit is the reporting currency per this
    total: int | None = None  # the column for a limit that names no bucket
    buckets: Callable[[CheckContext], Mapping[str, int]] | None = None  # their columns
    needs: Literal["theta", "pair", "history", "stress", "close"] | None = None
    decimals: int = 0  # shown in tables
    # How it answers to a doubtful quote. With None, no breach of it closes while it is stale.
    moves_as: Literal["value", "fx", "delta", "vega", "gamma", "carry", "scenarios"] | None = None
    is_loss: bool = False  # positive when it hurts, so that only its upper bound matters
    hedged_as: Literal["corridor", "var", "es"] | None = "corridor"  # None: it calls for no hedge

    @property
    def is_linear(self) -> bool:
        return self.needs not in ("history", "stress", "close")

    def buckets_of(self, bucket: str | None, context: CheckContext) -> dict[str | None, Bucket]:
        """The buckets that a limit holds on. If it names none: the total, or else each of them."""
        if self.needs == "pair":
            pair = quote_pair(bucket, context.columns)
            return {bucket: Bucket(context.columns.cross_gamma[pair], pair)}
        if self.buckets is None or (bucket is None and self.total is not None):
            return {None: Bucket(self.total or PV)}
        known = self.buckets(context)
        return {
            name: Bucket(known[name], (name,) if self.is_linear else ())
            for name in (known if bucket is None else [bucket])
        }


MEASURES = {
    "dv01": Measure("DV01", "bp", DV01, moves_as="delta"),
    "delta": Measure("Delta", "bp", buckets=lambda context: context.columns.delta, moves_as="delta"),
    "basis_delta": Measure(
        "Basis delta", "bp", buckets=lambda context: context.columns.basis_delta, moves_as="delta"
    ),
    "fx_delta": Measure("FX delta", "1%", buckets=lambda context: context.columns.fx_delta, moves_as="fx"),
    "key_rate": Measure("Key rate", "bp", buckets=lambda context: context.columns.key_rate, moves_as="delta"),
    "gamma": Measure("Gamma", "bp²", GAMMA, decimals=2, moves_as="gamma"),
    "cross_gamma": Measure("Cross-gamma", "bp²", needs="pair", decimals=2, moves_as="gamma"),
    "vega": Measure("Vega", "bp", VEGA, lambda context: context.columns.vega, moves_as="vega"),
    "theta": Measure("Theta", "day", THETA, needs="theta", moves_as="carry"),
    "var": Measure("VaR", needs="history", moves_as="scenarios", is_loss=True, hedged_as="var"),
    "es": Measure("ES", needs="history", moves_as="scenarios", is_loss=True, hedged_as="es"),
    "stress": Measure(
        "Stress",
        buckets=lambda context: dict.fromkeys(context.stress_ids, PV),
        needs="stress",
        moves_as="scenarios",
    ),
    "loss": Measure("Loss", needs="close", moves_as="value", is_loss=True, hedged_as=None),
}

# What a hedge's own corridors may hold on, and what single trades may be ranked by.
BY_TRADE = {"pv": Measure("PV", total=PV)} | {
    name: measure for name, measure in MEASURES.items() if measure.is_linear and measure.needs != "pair"
}

if TYPE_CHECKING:
    MeasureName = str
    CorridorMeasure = str
else:
    MeasureName, CorridorMeasure = Literal[tuple(MEASURES)], Literal[tuple(BY_TRADE)]


def decimals_of(name: str) -> int:
    return MEASURES[name].decimals if name in MEASURES else 0


def check_measure(name: str, bucket: str | None, context: CheckContext) -> None:
    """Checks that the configuration gives a limit on this measure something to hold on."""
    measure = MEASURES[name]
    if measure.needs == "pair":
        quote_pair(bucket, context.columns)
    elif measure.buckets is None and bucket is not None:
        raise InputError(f"{name} has no buckets; remove bucket, or use delta or key_rate")
    if measure.needs == "history" and not context.has_var:
        raise InputError(f"{name} is not being worked out; add a [var] table, which may be empty")
    if measure.needs == "stress" and not context.stress_ids:
        raise InputError("there is no stress scenario, so this would hold on nothing; add [[stress]]")
    if measure.buckets is not None and (bucket is not None or measure.total is None):
        if not (known := measure.buckets(context)):
            raise InputError(f"nothing configured has a {name}, so this would hold on nothing; remove it")
        if bucket is not None:
            check_known("stress" if measure.needs == "stress" else "bucket", bucket, known)


def quote_pair(bucket: str | None, columns: Columns) -> Pair:
    names = (bucket or "").split("/")
    if len(names) != 2:
        raise InputError('cross_gamma needs two quotes as its bucket, like "UST.PAR.2Y/UST.PAR.10Y"')
    for name in names:
        check_known("quote", name, columns.delta)
    first, second = sorted(names, key=list(columns.delta).index)
    return first, second
