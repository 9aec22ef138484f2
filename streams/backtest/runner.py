"""The hedging backtest: every policy taken through the same closes, side by side."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from pricing.errors import PricingError
from pricing.risk.columns import DV01, PV
from streams.backtest.closes import by_close
from streams.backtest.closing_market import ClosingMarket
from streams.backtest.delta import DeltaPolicy
from streams.backtest.notes import Notes, rejected
from streams.backtest.pnl import DailyPnl, NodeSnapshot, PnlCalculator, funding_curve
from streams.backtest.policy import HedgingPolicy, Rebalance
from streams.backtest.results import Backtest, PolicyDay, summarise
from streams.backtest.selection import BacktestRequest, only_trade, select_policies
from streams.batch import File, sources_of
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING
from streams.engine.limits.table import BREACH, WARNING, LimitTable
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.inputs import Entry
from streams.events.outputs import LimitState, as_json
from streams.files.config_file import load_settings
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.pipeline.replay import Replay

_WORST_FIRST: tuple[LimitState, ...] = ("breach", "unknown", "warning", "ok")


def run(
    files: Sequence[File],
    *,
    config: File,
    node: str | None = None,
    policies: Sequence[str] = (),
    keys: Mapping[str, Mapping[str, Any]] | None = None,
    trade: str | None = None,
    first: date | None = None,
    last: date | None = None,
) -> dict[str, Any]:
    """What `curvewatch backtest --json` prints. Raises `InputError` where that would exit with status 2."""
    sources, settings = sources_of(files), load_settings(Path(config))
    options = Options(settings=settings, warn=warnings.warn)
    request = BacktestRequest(node, policies, keys or {}, trade, first, last)
    found = backtest_hedging(settings, lambda: read_files(sources, options), request)
    document: dict[str, Any] = as_json(found)
    return document


def backtest_hedging(
    settings: Settings, read: Callable[[], Iterator[Entry]], request: BacktestRequest
) -> Backtest:
    node, policies, left_out = select_policies(settings, request, read())
    gaps, caveats, late = Notes(), Notes(), list[str]()
    runs = {name: PolicyRun(settings, node, policy, gaps, caveats) for name, policy in policies.items()}
    entries = only_trade(read(), request.trade)
    for day, of_day in by_close(entries, settings.timezone, request.last, late.append):
        for each in runs.values():
            each.apply(of_day)
            if request.first is None or day >= request.first:
                each.close(day)
    if (closes := len(next(iter(runs.values())).days)) < 2:
        raise InputError(
            f"a backtest needs at least two closes, and these files and dates give {closes}; "
            "add a history of quotes, or widen --from and --to"
        )
    for name, each in list(runs.items()):
        # One that never hedged would pass for a hedge that costs nothing.
        if each.faults.lines() and not each.has_hedged:
            left_out[name] = runs.pop(name).faults.lines()[0]
            if request.policies or name in request.keys:
                raise InputError(f"the {name} policy never found a hedge; {left_out[name]}")
    first = next(iter(runs.values()))
    rejections = rejected(first.replay.result.step)
    faults = [f"{name} did not hedge, {line}" for name, each in runs.items() for line in each.faults.lines()]
    return Backtest(
        node=node,
        currency=settings.config.currency,
        first=first.days[0].date,
        last=first.days[-1].date,
        closes=closes,
        funded_on=list(first.funded_on),
        whole=not (rejections or faults or gaps.lines()),
        notes=[*gaps.lines(), *faults, *rejections, *caveats.lines(), *late],
        left_out=left_out,
        policies={
            name: summarise(each.days, each.policy.summaries if isinstance(each.policy, DeltaPolicy) else ())
            for name, each in runs.items()
        },
    )


class PolicyRun:
    """One policy's own replay and P&L, taken from close to close.

    `gaps` takes the reasons that a figure is unknown, and `caveats` those that one rests on old data.
    """

    def __init__(
        self, settings: Settings, node: str, policy: HedgingPolicy | None, gaps: Notes, caveats: Notes
    ) -> None:
        self.replay, self.policy = Replay(settings), policy
        self.days: list[PolicyDay] = []
        self.faults = Notes()
        self.has_hedged = False
        self.funded_on: dict[str, None] = {}
        self._node, self._gaps, self._caveats = node, gaps, caveats
        self._pnl = PnlCalculator()
        self._held: NodeSnapshot | None = None
        self._limits = _limit_rows(settings, node)

    def apply(self, entries: Iterable[Entry]) -> None:
        deque(self.replay.run(entries, hedge=False), maxlen=0)

    def close(self, day: date) -> None:
        """Count the day's P&L, then let the policy trade at the same prices."""
        held = self._snapshot(day)
        daily, (state_before, used_before) = self._daily_pnl(day, held), self._limit_state()
        rebalance = Rebalance() if held is None else self._rebalance(day, held)
        if rebalance.events:
            self.apply(
                Entry(event, "the backtest's hedges", len(self.days) + 1) for event in rebalance.events
            )
            held = self._snapshot(day)
        self._held, (state_after, used_after) = held, self._limit_state()
        self.days.append(
            PolicyDay(
                date=day,
                pnl=None if daily is None else daily.pnl - rebalance.cost,
                cash=None if daily is None else daily.cash,
                funding=None if daily is None else daily.funding,
                cost=rebalance.cost,
                tickets=len(rebalance.events),
                pv=None if held is None else held.value,
                dv01=None if held is None else self._figure(DV01),
                state_before=state_before,
                state_after=state_after,
                utilisation_before=used_before,
                utilisation_after=used_after,
                trades=rebalance.events,
            )
        )

    def _snapshot(self, day: date) -> NodeSnapshot | None:
        """The node as it stands, or None if it is incomplete."""
        result, node = self.replay.result, self._node
        is_partial = node in result.hierarchy.row_of and not result.hierarchy.is_complete(node)
        for reason in result.hierarchy.reasons.get(node, ()):
            if is_partial:
                self._gaps.add(day, f"P&L is unknown, as {node} is incomplete: {reason}")
            else:
                self._caveats.add(day, f"{node} is stale: {reason}")
        if is_partial:
            return None
        for above in dict.fromkeys(result.table.limits[n].node for n in self._limits):
            if not result.hierarchy.is_complete(above):
                self._gaps.add(
                    day, f"the limits of {above} are unknown: {result.hierarchy.reasons[above][0]}"
                )
        positions = self.replay.engine.trades.positions()
        return NodeSnapshot(
            ClosingMarket(result.step.snapshot.market, self.replay.settings.columns),
            {trade_id: position for trade_id, position in positions.items() if is_under(position.book, node)},
            self._figure(PV),
        )

    def _figure(self, column: int) -> float:
        result = self.replay.result
        row = result.hierarchy.row_of.get(self._node)
        return 0.0 if row is None else float(result.rows[row, column])

    def _daily_pnl(self, day: date, held: NodeSnapshot | None) -> DailyPnl | None:
        was = self._held
        if not self.days or (was is not None and not was.positions):
            return DailyPnl(0.0, 0.0, 0.0)
        if was is None or held is None:
            return None
        try:
            daily = self._pnl.between(was, held)
        except PricingError as error:
            self._gaps.add(day, f"P&L is unknown: {error}")
            return None
        self.funded_on[funding_curve(was.close)] = None
        for stand_in in sorted(held.close.stand_ins):
            self._caveats.add(day, f"a payment may be an estimate: {stand_in}")
        return daily

    def _rebalance(self, day: date, held: NodeSnapshot) -> Rebalance:
        usage = self.replay.result.usage
        is_alerted = any(
            usage.states[n] in (WARNING, BREACH) and usage.status[n] < WAITING for n in self._limits
        )
        if self.policy is None or (rebalance := self.policy.rebalance(self.replay, held, is_alerted)) is None:
            return Rebalance()
        self.has_hedged |= not rebalance.faults
        for fault in rebalance.faults:
            self.faults.add(day, fault)
        return rebalance

    def _limit_state(self) -> tuple[LimitState | None, float | None]:
        """The worst state of the limits, and their highest utilisation if all are known."""
        result = self.replay.result
        table, usage = result.table, result.usage
        rows = table.rows(usage, table.binding(usage, self._limits))
        used = [row.utilisation for row in rows if row.utilisation is not None]
        return (
            min((row.state for row in rows), key=_WORST_FIRST.index, default=None),
            max(used) if used and len(used) == len(rows) else None,
        )


def _limit_rows(settings: Settings, node: str) -> list[int]:
    """The rows of the limits that the node's rule answers for; with no rule, those at the node and above."""
    rule = settings.hedge_rule(node)
    return [
        n
        for n, limit in enumerate(LimitTable(settings).limits)
        if (is_under(node, limit.node) if rule is None else settings.hedge_rule(limit.node) is rule)
    ]
