"""Tests of a VaR against its exceptions: the days on which the loss was greater."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, chdtrc, xlogy

Flags = NDArray[np.bool_]
Zone = Literal["green", "yellow", "red"]

BASEL_DAYS = 250


class LikelihoodRatio(NamedTuple):
    """A likelihood ratio, and the chance of one as large if the VaR is right."""

    statistic: float
    p_value: float


def kupiec(exceptions: int, days: int, confidence: float) -> LikelihoodRatio:
    """Kupiec (1995): whether there are as many exceptions as the confidence implies."""
    claimed = xlogy(exceptions, 1 - confidence) + xlogy(days - exceptions, confidence)
    return _ratio(2 * (_best(exceptions, days - exceptions) - claimed), 1)


def independence(exceptions: Flags) -> LikelihoodRatio:
    """Christoffersen (1998): whether an exception is as likely after another as after a quiet day."""
    pairs = np.bincount(2 * exceptions[:-1].astype(int) + exceptions[1:], minlength=4).reshape(2, 2)
    return _ratio(2 * (_best(*pairs[0]) + _best(*pairs[1]) - _best(*pairs.sum(axis=0))), 1)


def conditional_coverage(exceptions: Flags, confidence: float) -> LikelihoodRatio:
    """Christoffersen's joint test of the two."""
    count = kupiec(int(exceptions.sum()), len(exceptions), confidence)
    return _ratio(count.statistic + independence(exceptions).statistic, 2)


def traffic_light(exceptions: int, days: int, confidence: float) -> Zone:
    """The Basel Committee's zones (1996). At 99% over 250 days, yellow starts at 5 and red at 10."""
    at_most = bdtr(exceptions, days, 1 - confidence)
    return "green" if at_most < 0.95 or not exceptions else "yellow" if at_most < 0.9999 else "red"


def _best(one: int, other: int) -> float:
    """The log likelihood of two counts at their own frequencies."""
    total = max(one + other, 1)
    return float(xlogy(one, one / total) + xlogy(other, other / total))


def _ratio(statistic: float, freedom: int) -> LikelihoodRatio:
    statistic = max(float(statistic), 0.0)
    return LikelihoodRatio(statistic, float(chdtrc(freedom, statistic)))
