"""The keys of `[[limits]]`."""

from math import inf
from typing import Annotated

from msgspec import Meta

from streams.config.base import Bound, CheckContext, Fraction, Positive, Table, check_path
from streams.config.measures import MEASURES, Bucket, Measure, MeasureName, check_measure
from streams.errors import InputError


class Limit(Table, frozen=True):
    """Bounds on one measure of one node: `limit` on its absolute value, or `min` and `max`."""

    id: Annotated[str, Meta(min_length=1)]
    node: str
    measure: MeasureName
    limit: Positive | None = None
    min: Bound | None = None
    max: Bound | None = None
    warn: Annotated[float, Meta(gt=0, le=1)] = 0.8
    hysteresis: Fraction = 0.02
    bucket: str | None = None

    @property
    def definition(self) -> Measure:
        return MEASURES[self.measure]

    @property
    def bounds(self) -> tuple[float, float]:
        if self.limit is not None:
            return -self.limit, self.limit
        return -inf if self.min is None else self.min, inf if self.max is None else self.max

    def buckets(self, context: CheckContext) -> dict[str | None, Bucket]:
        return self.definition.buckets_of(self.bucket, context)

    def check(self, context: CheckContext) -> None:
        check_path(self.node)
        if (path := context.book_path(self.node)) != self.node:
            raise InputError(f"[books] maps {self.node!r} away, so nothing would count here; use {path!r}")
        if (self.limit is None) == (self.min is None and self.max is None):
            raise InputError("give either limit, which holds on the absolute value, or min and/or max")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"min {self.min:g} is not below max {self.max:g}; swap or widen them")
        if self.hysteresis >= self.warn:
            raise InputError("hysteresis must be below warn, or a warning could never clear")
        check_measure(self.measure, self.bucket, context)
