"""Prometheus series, made afresh from the latest result at each scrape so that none can freeze."""

from collections.abc import Collection, Mapping
from math import isfinite, isnan
from typing import get_args

from msgspec import UNSET
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest

from pricing.scenarios.explain import PARTS as PNL_PARTS
from streams.engine.data_quality import DataQualityIssue
from streams.events.outputs import LimitRow, LimitState, Status
from streams.events.report import NodeReport, RiskReport
from streams.runtime.pacing import paced

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15)
# This process's own series, which have no labels.
OWN = {
    "ready": "1 while events are being stored and checked.",
    "backlog_events": "Events, or in a cluster messages, that wait to be applied.",
    "backlog_seconds": "How long the oldest waiting message has been known of.",
    "config_reload_failed": "1 while the configuration file is not the one in force.",
    "config_mismatch": "1 while the workers' configurations differ.",
    "coordinator": "1 on the worker that owns the market and the limits.",
    "workers": "Workers that are alive.",
    "shards_held": "Shards that this worker values.",
    "shards_silent": "Shards that did not answer the last step.",
}
_LIMIT = "limit node measure bucket"
_TOTALS = {
    "pv": "Present value, in the reporting currency.",
    "dv01": "Change in value for +1 bp on every quote.",
    "gamma": "Change in dv01 for +1 bp on every quote.",
    "vega": "Change in value for +1 bp on every normal volatility.",
    "theta": "Change in value, with cash paid, by the next business day.",
}
# The series of a report: each one's labels and meaning.
_SERIES = {
    "limit_utilisation_ratio": (_LIMIT, "Share of the limit in use; NaN if unknown."),
    "limit_value": (_LIMIT, "The figure that the limit holds on; NaN if unknown."),
    "limit_state": (f"{_LIMIT} state", "1 for the limit's current state, 0 for the others."),
    "limit_status": (
        f"{_LIMIT} status",
        "1 for the status of the data that the limit rests on, 0 for the others.",
    ),
    "proposal_status": ("node status", "1 for the status of the node's proposal, 0 for the others."),
    "proposal_cost": ("node", "Cost of the hedge that stands proposed for the node."),
    "uncovered_books": ("", "Books that no limit covers."),
    "node_status": ("node status", "1 for the node's current status, 0 for the others."),
    "node_trades": ("node", "Trades that have not matured."),
    "node_tree_run_age_seconds": ("node", "Age of the oldest tree run that is behind the market."),
    **{f"node_{name}": ("node", f"{meaning} NaN if incomplete.") for name, meaning in _TOTALS.items()},
    "node_basis_delta": ("node quote", "Change in value for +1 bp on one basis spread."),
    "node_fx_delta": ("node currency", "Change in value for +1% on one currency."),
    "node_delta": ("node quote", "Change in value for +1 bp on one quote."),
    "node_key_rate": ("node tenor", "Change in value for +1 bp on zero rates near a tenor."),
    "node_var": ("node", "One-day value at risk. NaN if unknown."),
    "node_es": ("node", "One-day expected shortfall. NaN if unknown."),
    "node_stress": ("node scenario", "P&L in one stress scenario; NaN if unknown."),
    "node_pnl": ("node part", "P&L since the last close, in total and by part; absent if unknown."),
    "breach_acknowledged": (_LIMIT, "For each open breach: 1 once someone has taken it on."),
    "breach_escalated": (_LIMIT, "For each open breach: 1 while it is escalated and unacknowledged."),
    "limit_increases": ("status", "Temporary increases that are requested, or approved and in force."),
    "open_orders": ("", "Accepted proposals that are not yet filled."),
    "quote_age_seconds": (
        "curve quote",
        "Time since the quote ticked, by the monitor's clock; NaN if absent.",
    ),
    "quote_value": ("curve quote", "The quote as it is used; NaN if absent."),
    "curve_status": ("curve status", "1 for the curve's current status, 0 for the others."),
    "market_closed": ("curve", "1 outside the trading hours that are configured for it."),
    "feed_age_seconds": ("feed", "Time since the feed's last heartbeat; NaN before its first."),
    "feed_status": ("feed status", "1 for the feed's current status, 0 for the others."),
    "cautions": ("", "Things that look like slips, such as a limit on a node that has never held a trade."),
    "ticks_total": ("outcome", "Ticks, by what became of them."),
    "held_ticks_total": ("", "Ticks held back as lone jumps."),
    "rejected_events_total": ("", "Events that were rejected."),
}
PARTS = ("redis", "store", "record", "broker", "agents", "publisher", "webhook", "scenarios")


class Timings:
    """This process's own measurements."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.tick_to_check = self._histogram(
            "tick_to_check", "From a tick's arrival until limits are checked."
        )
        self.step = self._histogram("step", "Calibration, revaluation and the limit check of one step.")

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"curvewatch_{name}_seconds", meaning, buckets=_SECONDS, registry=self.registry)


class _Family:
    """One name's lines. The library's own writer would hold the loop for all of a large firm's at once."""

    def __init__(self, name: str, labels: str, meaning: str) -> None:
        self._name, self._labels = f"curvewatch_{name}", labels.split()
        kind = "counter" if name.endswith("_total") else "gauge"
        self._lines = [f"# HELP {self._name} {meaning}\n# TYPE {self._name} {kind}\n"]

    def add(self, value: float | None, *labels: str) -> None:
        pairs = ",".join(sorted(map(_label, self._labels, labels)))
        series = f"{self._name}{{{pairs}}}" if pairs else self._name
        self._lines.append(f"{series} {_number(value)}\n")

    def text(self) -> bytes:
        return "".join(self._lines).encode()


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
    return f'{name}="{escaped}"'


def _number(value: float | None) -> str:
    """What is not known is NaN, since 0 would read as headroom."""
    if value is None or isnan(value):
        return "NaN"
    return repr(float(value)) if isfinite(value) else "+Inf" if value > 0 else "-Inf"


async def exposition(
    report: RiskReport | None,
    own: Mapping[str, float],
    issues: Collection[DataQualityIssue],
    timings: Timings,
) -> bytes:
    series = {name: ("", OWN[name]) for name in own} | {"fault": ("part", "1 while this part is failing.")}
    families = {name: _Family(name, *told) for name, told in (series | (_SERIES if report else {})).items()}
    for name, value in own.items():
        families[name].add(value)
    for part in PARTS:
        families["fault"].add(any(issue.subject.partition("/")[0] == part for issue in issues), part)
    if report is not None:
        async for row in paced(report.limits):
            _add_limit(families, row)
        async for name, node in paced(report.nodes.items()):
            _add_node(families, name, node)
        _add_workflow(families, report)
        _add_market(families, report)
    texts = [family.text() async for family in paced(families.values())]
    return b"".join(texts) + generate_latest(timings.registry)


def _add_limit(families: dict[str, _Family], row: LimitRow) -> None:
    labels = row.id, row.node, row.measure, row.bucket or ""
    families["limit_utilisation_ratio"].add(row.utilisation, *labels)
    families["limit_value"].add(row.value, *labels)
    for state in get_args(LimitState):
        families["limit_state"].add(row.state == state, *labels, state)
    for status in get_args(Status):
        families["limit_status"].add(row.status == status, *labels, status)


def _add_node(families: dict[str, _Family], name: str, node: NodeReport) -> None:
    whole = node.status != "incomplete"
    for status in get_args(Status):
        families["node_status"].add(node.status == status, name, status)
    families["node_trades"].add(node.trades, name)
    if node.tree_run_age_seconds is not None:
        families["node_tree_run_age_seconds"].add(node.tree_run_age_seconds, name)
    for measure in (*_TOTALS, "var", "es"):
        if (figure := getattr(node, measure)) is not UNSET:
            families[f"node_{measure}"].add(figure if whole else None, name)
    for measure in ("basis_delta", "fx_delta", "delta", "key_rate", "stress"):
        family = families[f"node_{measure}"]
        for bucket, figure in (getattr(node, measure) or {}).items():
            family.add(figure if whole else None, name, bucket)
    for part in PNL_PARTS if whole and node.pnl else ():
        families["node_pnl"].add(getattr(node.pnl, part), name, part)


def _add_workflow(families: dict[str, _Family], report: RiskReport) -> None:
    workflow = report.workflow
    assert workflow is not UNSET
    for proposal in report.proposals:
        families["proposal_cost"].add(proposal.cost, proposal.node)
        for status in get_args(Status):
            families["proposal_status"].add(proposal.status == status, proposal.node, status)
    families["cautions"].add(len(report.cautions))
    families["uncovered_books"].add(len(report.uncovered))
    for breach in (breach for breach in workflow.breaches if breach.closed is None):
        labels = breach.limit, breach.node, breach.measure, breach.bucket or ""
        families["breach_acknowledged"].add(bool(breach.acknowledged), *labels)
        families["breach_escalated"].add(bool(breach.escalated and not breach.acknowledged), *labels)
    for stage in ("requested", "approved"):
        families["limit_increases"].add(sum(each.status == stage for each in workflow.increases), stage)
    families["open_orders"].add(sum(order.status == "open" for order in workflow.orders))


def _add_market(families: dict[str, _Family], report: RiskReport) -> None:
    now, counts = report.time, report.counts
    for name, curve in (report.curves | report.inputs).items():
        for status in ("ok", "stale", "missing"):
            families["curve_status"].add(curve.status == status, name, status)
        families["market_closed"].add(curve.closed, name)
        quotes = [(quote, quoted.value, quoted.time) for quote, quoted in curve.quotes.items()]
        for quote, value, time in (*quotes, *((quote, None, None) for quote in curve.absent)):
            age = max((now - time).total_seconds(), 0.0) if now and time else None
            families["quote_age_seconds"].add(age, name, quote)
            families["quote_value"].add(value, name, quote)
    for name, feed in report.feeds.items():
        families["feed_age_seconds"].add(feed.age_seconds, name)
        for status in ("ok", "silent", "closed"):
            families["feed_status"].add(feed.status == status, name, status)
    families["ticks_total"].add(counts.ticks, "applied")
    families["ticks_total"].add(counts.ticks_unlisted, "unlisted")
    families["ticks_total"].add(counts.ticks_late, "late")
    families["held_ticks_total"].add(counts.ticks_held)
    families["rejected_events_total"].add(counts.rejected)
