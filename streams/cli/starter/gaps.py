"""What keeps a drafted configuration from pricing every trade, each with what to fetch."""

import re
from collections import Counter

from streams.pipeline.replay import Replay

_MOST_LISTED = 10
_FIXINGS = {
    "USD-SOFR": "download the series SOFR from fred.stlouisfed.org, or the New York Fed's export",
    "EUR-ESTR": "download the euro short-term rate from data.ecb.europa.eu",
}


def faults_of(ended: Replay) -> list[str]:
    """What the trial run met, other than the lack of quotes, which has been said."""
    market = ended.result.step.snapshot.market
    faults = _first(
        [
            f"{item.source} line {item.line} is rejected: {item.reason}"
            for item in ended.result.step.rejections
        ],
        "rejections",
    )
    faults += market.failed.values()
    if ended.is_whole or market.context is None:
        return faults
    reasons = Counter(trade.get("reason") for trade in ended.report(by_trade=True)["trades"].values())
    gaps: dict[str, tuple[str, int]] = {}
    others = []
    for reason, count in reasons.items():
        if match := re.match(r"the (\S+) fixing for (\S+) is missing", reason or ""):
            first, trades = gaps.get(match[1], (match[2], 0))
            gaps[match[1]] = min(first, match[2]), trades + count
        elif (
            reason
            and reason not in market.missing.values()
            and not reason.startswith("the configuration has no")
        ):
            others.append(f"{count:,} of the trades cannot be priced: {reason}")
    for index, (first, count) in gaps.items():
        remedy = _FIXINGS.get(index, "add a table with the columns date, index and value")
        faults.append(f"{count:,} of the trades need {index} fixings from {first} on; {remedy}")
    faults += [market.missing[name] for name in market.missing if name.startswith("price ")]
    return faults + _first(others, "reasons")


def _first(remarks: list[str], what: str) -> list[str]:
    more = [f"{len(remarks) - _MOST_LISTED:,} more {what}, which curvewatch risk lists"]
    return remarks[:_MOST_LISTED] + more * (len(remarks) > _MOST_LISTED)
