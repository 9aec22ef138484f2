"""Prometheus series, made afresh from the latest result at each scrape so that none can freeze."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from math import isfinite, isnan
from typing import get_args

from msgspec import UNSET
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest

from pricing.scenarios.explain import PARTS as PNL_PARTS
from streams.engine.data_quality import DataQualityIssue
from streams.events.outputs import LimitState, Status
from streams.events.report import RiskReport
from streams.runtime.pacing import paced

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15)
_TOTALS = {
    "pv": "Present value, in the reporting currency.",
    "dv01": "Change in value for +1 bp on every quote.",
    "gamma": "Change in dv01 for +1 bp on every quote.",
    "vega": "Change in value for +1 bp on every normal volatility.",
    "theta": "Change in value, with cash paid, by the next business day.",
}
_TAILS = {
    "var": "One-day value at risk.",
    "es": "One-day expected shortfall.",
}
OWN = {
    "ready": "1 while events are being stored and checked.",
    "backlog_events": "Events, or in a cluster messages, that wait to be applied.",
    "backlog_seconds": "How long the oldest waiting message has been known of.",
    "config_reload_failed": "1 while the configuration file is not the one in force.",
    "config_mismatch": "1 while the workers' configurations differ.",
    "coordinator": "1 on the worker that owns the market and limits stages.",
    "workers": "Workers that are alive.",
    "shards_held": "Shards that this worker values.",
    "shards_silent": "Shards that did not answer the last step.",
}
PARTS = ("redis", "store", "record", "broker", "agents", "publisher", "webhook", "scenarios")
_TICKS = {"ticks": "applied", "ticks_unlisted": "unlisted", "ticks_late": "late"}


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

    def __init__(self, name: str, meaning: str, *labels: str) -> None:
        self._name, self._labels = f"curvewatch_{name}", labels
        kind = "counter" if name.endswith("_total") else "gauge"
        self._lines = [f"# HELP {self._name} {meaning}\n# TYPE {self._name} {kind}\n"]

    def add(self, labels: Sequence[str], value: float | None) -> "_Family":
        pairs = ",".join(sorted(map(_label, self._labels, labels)))
        series = f"{self._name}{{{pairs}}}" if pairs else self._name
        self._lines.append(f"{series} {_number(value)}\n")
        return self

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
    families = [_Family(name, OWN[name]).add([], value) for name, value in own.items()]
    families.append(failing := _Family("fault", "1 while this part is failing.", "part"))
    for part in PARTS:
        failing.add([part], any(issue.subject.partition("/")[0] == part for issue in issues))
    if report is not None:
        families += [*await _limits(report), *await _nodes(report), *await _scenario_figures(report)]
        families += [*_breaches(report), *_quotes(report), *_events(report)]
    return b"".join([family.text() async for family in paced(families)]) + generate_latest(timings.registry)


async def _limits(report: RiskReport) -> list[_Family]:
    names = ("limit", "node", "measure", "bucket")
    used = _Family("limit_utilisation_ratio", "Share of the limit in use; NaN if unknown.", *names)
    value = _Family("limit_value", "The figure that the limit holds on; NaN if unknown.", *names)
    states = _Family("limit_state", "1 for the limit's current state, 0 for the others.", *names, "state")
    async for row in paced(report.limits):
        labels = [row.id, row.node, row.measure, row.bucket or ""]
        used.add(labels, row.utilisation)
        value.add(labels, row.value)
        for state in get_args(LimitState):
            states.add([*labels, state], row.state == state)
    costs = _Family("proposal_cost", "Cost of the hedge that stands proposed for the node.", "node")
    for proposal in report.proposals:
        costs.add([proposal.node], proposal.cost)
    uncovered = _Family("uncovered_books", "Books that no limit covers.").add([], len(report.uncovered))
    return [used, value, states, costs, uncovered]


async def _nodes(report: RiskReport) -> list[_Family]:
    statuses = _Family("node_status", "1 for the node's current status, 0 for the others.", "node", "status")
    trades = _Family("node_trades", "Trades that have not matured.", "node")
    totals = {
        name: _Family(f"node_{name}", f"{meaning} NaN if incomplete.", "node")
        for name, meaning in _TOTALS.items()
    }
    runs = _Family(
        "node_tree_run_age_seconds", "Age of the oldest tree run that is behind the market.", "node"
    )
    ladders = {
        "basis_delta": _Family(
            "node_basis_delta", "Change in value for +1 bp on one basis spread.", "node", "quote"
        ),
        "fx_delta": _Family("node_fx_delta", "Change in value for +1% on one currency.", "node", "currency"),
        "delta": _Family("node_delta", "Change in value for +1 bp on one quote.", "node", "quote"),
        "key_rate": _Family(
            "node_key_rate", "Change in value for +1 bp on zero rates near a tenor.", "node", "tenor"
        ),
    }
    async for name, node in paced(report.nodes.items()):
        whole = node.status != "incomplete"
        for status in get_args(Status):
            statuses.add([name, status], node.status == status)
        trades.add([name], node.trades)
        if (age := node.tree_run_age_seconds) is not None:
            runs.add([name], age)
        for measure, family in totals.items():
            family.add([name], getattr(node, measure) if whole else None)
        for measure, family in ladders.items():
            for bucket, value in getattr(node, measure).items():
                family.add([name, bucket], value if whole else None)
    return [statuses, trades, runs, *totals.values(), *ladders.values()]


def _breaches(report: RiskReport) -> Iterator[_Family]:
    names = ("limit", "node", "measure", "bucket")
    acknowledged = _Family(
        "breach_acknowledged", "For each open breach: 1 once someone has taken it on.", *names
    )
    escalated = _Family(
        "breach_escalated", "For each open breach: 1 while it is escalated and unacknowledged.", *names
    )
    workflow = report.workflow
    assert workflow is not UNSET
    for held in (held for held in workflow.breaches if held.closed is None):
        labels = [held.limit, held.node, held.measure, held.bucket or ""]
        acknowledged.add(labels, held.acknowledged is not None)
        escalated.add(labels, held.escalated is not None and held.acknowledged is None)
    increases = _Family(
        "limit_increases", "Temporary increases that are requested, or approved and in force.", "status"
    )
    for status in ("requested", "approved"):
        increases.add([status], sum(held.status == status for held in workflow.increases))
    orders = sum(held.status == "open" for held in workflow.orders)
    yield from (acknowledged, escalated, increases)
    yield _Family("open_orders", "Accepted proposals that are not yet filled.").add([], orders)


async def _scenario_figures(report: RiskReport) -> list[_Family]:
    totals = {
        name: _Family(f"node_{name}", f"{meaning} NaN if unknown.", "node")
        for name, meaning in _TAILS.items()
    }
    stress = _Family("node_stress", "P&L in one stress scenario; NaN if unknown.", "node", "scenario")
    pnl = _Family(
        "node_pnl", "P&L since the last close, in total and by part; absent if unknown.", "node", "part"
    )
    async for name, node in paced(report.nodes.items()):
        whole = node.status != "incomplete"
        for measure, family in totals.items():
            if (figure := getattr(node, measure)) is not UNSET:
                family.add([name], figure if whole else None)
        for scenario, value in (node.stress or {}).items():
            stress.add([name, scenario], value if whole else None)
        for part in PNL_PARTS if whole and node.pnl else ():
            pnl.add([name, part], getattr(node.pnl, part))
    return [*totals.values(), stress, pnl]


def _quotes(report: RiskReport) -> Iterator[_Family]:
    ages = _Family(
        "quote_age_seconds",
        "Time since the quote ticked, by the monitor's clock; NaN if absent.",
        "curve",
        "quote",
    )
    values = _Family("quote_value", "The quote as it is used; NaN if absent.", "curve", "quote")
    statuses = _Family(
        "curve_status", "1 for the curve's current status, 0 for the others.", "curve", "status"
    )
    for name, curve in (report.curves | report.inputs).items():
        for status in ("ok", "stale", "missing"):
            statuses.add([name, status], curve.status == status)
        for quote, quoted in curve.quotes.items():
            age = (
                max((report.time - quoted.time).total_seconds(), 0.0) if report.time and quoted.time else None
            )
            ages.add([name, quote], age)
            values.add([name, quote], quoted.value)
        for quote in curve.absent:
            ages.add([name, quote], None)
            values.add([name, quote], None)
    yield from (ages, values, statuses)


def _events(report: RiskReport) -> Iterator[_Family]:
    counts = report.counts
    ticks = _Family("ticks_total", "Ticks, by what became of them.", "outcome")
    for count, outcome in _TICKS.items():
        ticks.add([outcome], getattr(counts, count))
    yield ticks
    yield _Family("held_ticks_total", "Ticks held back as lone jumps.").add([], counts.ticks_held)
    yield _Family("rejected_events_total", "Events that were rejected.").add([], counts.rejected)
