"""VaR, stress and the day's loss by node: the last full runs added up, and brought up to date."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from math import isnan, nan
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType
from scipy.sparse import csr_array

from pricing.arrays import Floats
from pricing.dates.days import Day, iso
from pricing.market.market import Market, QuoteValues
from pricing.market.spec import PRICES
from pricing.scenarios.explain import PARTS, TOTAL
from pricing.scenarios.moves import change_between
from pricing.scenarios.revaluation import Scenarios
from streams.config.freshness import FRESHNESS
from streams.config.measures import MEASURES
from streams.config.scenarios import VarConfig
from streams.config.settings import Settings
from streams.engine.closes import CloseHistory
from streams.engine.data_quality import STALE, DataQualityIssue
from streams.engine.hierarchy import BookHierarchy, roll_up
from streams.engine.market import MarketSnapshot
from streams.engine.scenarios.history import by_input
from streams.engine.scenarios.recent_trades import Dealt, RecentTrades, ScenarioMarkets, TradeJournal
from streams.engine.scenarios.runner import DEALT, Changes, ScenarioPlan, ScenarioRun, is_wanted, needed
from streams.engine.scenarios.scenario_set import subject_of
from streams.engine.scenarios.var import contributions, var_and_es
from streams.engine.state import State
from streams.events.report import PnlReport, VarAndEs, VarDetail

_AWAITED = "the scenarios are still being run"
_UNVALUED = "a trade cannot be valued at the last close; load that day's quotes and fixings"
_BEHIND = "it rests on an earlier day's scenarios, while the new ones are being run"
# An estimate's error: a share of what the Greeks have carried, and of the figure for each bp since the run.
_LINEAR_ERROR, _OPTION_ERROR = (0.05, 1e-4), (0.25, 0.02)
_DRIFT_ERROR = 0.02
_KEPT_DAYS = 7  # so that a roll of the date can be undone


class _NodeTotals:
    """The shards' runs added up by node. Ticks share it until a run or the hierarchy changes."""

    def __init__(
        self,
        settings: Settings,
        plan: ScenarioPlan,
        runs: Sequence[ScenarioRun],
        hierarchy: BookHierarchy,
        since_booked: Sequence[Mapping[str, float]],
    ) -> None:
        self.settings, self.plan, self.runs, self.hierarchy = settings, plan, runs, hierarchy
        ups = [roll_up(hierarchy.row_of, run.books) for run in runs]
        self.rows_by_run: list[Floats] = [up @ run.rows for up, run in zip(ups, runs, strict=True)]
        self.rows: Floats = np.sum(self.rows_by_run, axis=0)
        self.pnl = _add_up(ups, (run.pnl for run in runs))
        self._by_greeks = _add_up(ups, (np.array(run.by_greeks) for run in runs))
        ups = [roll_up(hierarchy.row_of, run.explained) for run in runs]
        self.parts = _add_up(ups, (run.parts for run in runs))
        self._delta = _add_up(ups, (run.delta for run in runs))
        # What a trade is worth when it is booked is no gain or loss: its terms may not hold its price.
        self.earned: Floats = self.parts[:, TOTAL] - self.parts[:, DEALT].sum(axis=1)
        for made in since_booked:
            self.earned += roll_up(hierarchy.row_of, list(made)) @ np.array(list(made.values()))
        self.time = min(filter(None, (run.time for run in runs)), default=None)
        self._details: dict[str, VarDetail] = {}

    def why_not(self, node: str, subject: str) -> str | None:
        """The subject is a VaR method, or `stress:` and an id."""
        scenarios = self.plan.scenarios
        if reason := scenarios.why_not(subject, sorted(self.hierarchy.inputs[node])):
            return reason
        if subject.startswith("stress:"):
            at = scenarios.stress[subject.removeprefix("stress:")]
            own = slice(at, at + 1)
        else:
            own = scenarios.slices.get(subject, slice(0, 0))
        for at in np.flatnonzero(np.isnan(self.pnl[self.hierarchy.row_of[node], own]))[:1].tolist():
            causes = (run.failed[own.start + at] for run in self.runs if own.start + at in run.failed)
            return f"a scenario cannot be valued: {next(causes, 'a trade has no value in it')}"
        return None

    def by_greeks(self, node: str) -> int:
        return int(self._by_greeks[self.hierarchy.row_of[node]])

    def var_detail(self, node: str) -> VarDetail:
        """The breakdown of a node's VaR as of the scenario run. The node must have a VaR."""
        if node not in self._details:
            self._details[node] = self._var_detail(node)
        return self._details[node]

    def explain(self, node: str) -> PnlReport:
        n, close = self.hierarchy.row_of[node], self.runs[0].close
        by_quote = zip(self.settings.spec.curve_quotes, self._delta[n].tolist(), strict=True)
        return PnlReport(
            since=None if close is None else iso(close),
            time=self.time,
            delta_by_quote={quote.name: value for quote, value in by_quote if value},
            **dict(zip(PARTS, self.parts[n].tolist(), strict=True)),
        )

    def _var_detail(self, node: str) -> VarDetail:
        var, scenarios, n = self.settings.config.var, self.plan.scenarios, self.hierarchy.row_of[node]
        assert var is not None
        methods: dict[str, VarAndEs] = {}
        for method in var.methods:
            found = var_and_es(
                method, scenarios, var.confidence, self.pnl[[n]], self.rows[[n]], self.plan.unit
            )
            methods[method] = _pair([np.nan] * 2 if self.why_not(node, method) else [x[0] for x in found])
        children = self._children.get(node, [])
        below = [self.hierarchy.row_of[child] for child in children]
        pnl, rows = (
            np.vstack([held[below], held[n] - held[below].sum(axis=0)]) for held in (self.pnl, self.rows)
        )
        parts = contributions(var.method, scenarios, var.confidence, pnl, rows, self.plan.unit)
        holders = [*children, node] if node in self._books or not children else children
        by_bucket = zip(scenarios.moves.quotes, parts.buckets.tolist(), strict=True)
        inputs = self.hierarchy.inputs[node]
        return VarDetail(
            var.method,
            var.confidence,
            time=self.time,
            history=[iso(day) for day in (*scenarios.dates[:1], *scenarios.dates[-1:])],
            doubts=sorted({why for name, why in scenarios.caveats.items() if name in inputs}),
            methods=methods,
            by_book={name: _pair(part) for name, part in zip(holders, parts.books.tolist(), strict=False)},
            by_bucket={name: _pair(part) for name, part in by_bucket if any(part)},
            non_linear=_pair(parts.non_linear.tolist()),
        )

    @cached_property
    def _books(self) -> set[str]:
        return {book for run in self.runs for book in run.books}

    @cached_property
    def _children(self) -> dict[str, list[str]]:
        children: dict[str, list[str]] = {}
        for node in self.hierarchy.row_of:
            children.setdefault(node.rpartition("/")[0], []).append(node)
        return children


def _add_up(roll_ups: Sequence[csr_array], by_book: Iterable[Floats]) -> Floats:
    return np.asarray(np.sum([up @ array for up, array in zip(roll_ups, by_book, strict=True)], axis=0))


def _pair(figures: Sequence[float]) -> VarAndEs:
    return VarAndEs(*(None if isnan(x) else float(x) for x in figures))


class NodeOutcomes(NamedTuple):
    """One node's P&L in every scenario, its row of risk, and what it has earned since the close."""

    pnl: Floats
    row: Floats
    earned: float
    inputs: Collection[str]


class ScenarioOutcomes(NamedTuple):
    """Some nodes' outcomes under one plan: enough to say what further trades would do to their figures."""

    plan: ScenarioPlan
    var: VarConfig | None
    nodes: Mapping[str, NodeOutcomes]
    unseen: Set[str]  # inputs that rest on a quote which came after the run

    def covers(self, inputs: Collection[str], measure: str, bucket: str | None) -> bool:
        """Whether the scenarios move all these inputs. A trade on any other would seem to add no risk."""
        return MEASURES[measure].needs == "close" or (
            self.unseen.isdisjoint(inputs)
            and not self.plan.scenarios.why_not(subject_of(self.var, measure, bucket), inputs)
        )

    def figure(self, node: NodeOutcomes, measure: str, bucket: str | None) -> float:
        return float(FIGURES[measure](self, node, bucket))

    def var_and_es(self, node: NodeOutcomes) -> tuple[float, float]:
        assert self.var is not None
        method, confidence, plan = self.var.method, self.var.confidence, self.plan
        var, es = var_and_es(method, plan.scenarios, confidence, node.pnl[None], node.row[None], plan.unit)
        return var[0], es[0]


# How each measure that is not linear is worked out, for one node and bucket.
FIGURES: dict[str, Callable[[ScenarioOutcomes, NodeOutcomes, str | None], float]] = {
    "var": lambda outcomes, node, _: outcomes.var_and_es(node)[0],
    "es": lambda outcomes, node, _: outcomes.var_and_es(node)[1],
    "stress": lambda outcomes, node, bucket: node.pnl[outcomes.plan.scenarios.stress[str(bucket)]],
    "loss": lambda _, node, __: 0.0 if node.earned >= 0 else -node.earned,
}


class _Carried(NamedTuple):
    """A node's outcomes now, those on the run's own market, and how far the first loss may be out."""

    now: NodeOutcomes
    exact: NodeOutcomes
    loss_error: float
    left_out: bool  # the Greeks carry some changed trades too


@dataclass(eq=False)
class ScenarioRisk:
    """Each node's VaR, ES, stress and loss on one step: worked out on demand, and NaN if unknown."""

    _settings: Settings
    _market: Market
    _history: CloseHistory
    _hierarchy: BookHierarchy
    _rows: Floats
    _totals: _NodeTotals | None
    _failure: str | None
    _recent: RecentTrades | None
    _markets: ScenarioMarkets
    _outcomes: dict[tuple[str, bool], _Carried] = field(default_factory=dict)

    @property
    def is_behind(self) -> bool:
        """Whether the runs have failed, or were of another day's scenarios."""
        plan = None if self._totals is None else self._totals.plan
        now = self._market.today, self._history.version
        return self._failure is not None or (plan is not None and (plan.today, plan.version) != now)

    @property
    def book_close(self) -> Day | None:
        return self._history.book_close

    @property
    def largest_move(self) -> float:
        """Of any quote in any scenario."""
        return 0.0 if self._totals is None else self._totals.plan.scenarios.largest_move

    def markets(self) -> Scenarios | None:
        """The scenarios around this step's market, on which a further trade is revalued."""
        return None if self._totals is None else self._markets.around(self._market, self._totals.plan)

    @property
    def close_history(self) -> CloseHistory:
        """The closes that today's figures can rest on."""
        return needed(self._settings, self._history, self._market.today)

    @property
    def snapshot(self) -> str | UnsetType | None:
        """The name of the snapshot that the runs were made on; unset if none are to be made."""
        if not is_wanted(self._settings, self._market, self._history):
            return UNSET
        names = {run.snapshot for run in self._totals.runs} if self._totals and not self.is_behind else set()
        return names.pop() if len(names) == 1 else None

    def is_awaited(self, measure: str, node: str) -> bool:
        return self._market.context is not None and self._lack(measure, node) == _AWAITED

    def why_not(self, node: str, measure: str, bucket: str | None = None) -> str | None:
        if (lack := self._lack(measure, node)) or self._totals is None:
            return lack
        if MEASURES[measure].needs == "close":
            return _UNVALUED if isnan(self._totals.earned[self._hierarchy.row_of[node]]) else None
        return self._totals.why_not(node, subject_of(self._settings.config.var, measure, bucket))

    def value(self, node: str, measure: str, bucket: str | None = None) -> float:
        if self.why_not(node, measure, bucket) or (outcomes := self.outcomes(())) is None:
            return nan
        found = self._carried(node, measure).now
        return nan if isnan(found.row[0]) else outcomes.figure(found, measure, bucket)

    def estimate(self, node: str, measure: str, bucket: str | None) -> tuple[float, float]:
        """For a figure that is known: its value on the run's own market, and how far it may now be out."""
        outcomes, carried = self.outcomes(()), self._carried(node, measure)
        assert outcomes is not None
        exact = outcomes.figure(carried.exact, measure, bucket)
        if MEASURES[measure].needs == "close":
            return exact, carried.loss_error
        if not (self._largest_drift or carried.left_out):
            return exact, 0.0
        market, inputs = self._market, self._hierarchy.inputs[node]
        has_options = any(name in market.surfaces or name in market.models for name in inputs)
        of_carry, of_figure = _OPTION_ERROR if has_options else _LINEAR_ERROR
        of_carry = _OPTION_ERROR[0] if carried.left_out else of_carry
        carry = outcomes.figure(carried.now, measure, bucket) - exact
        return exact, of_carry * abs(carry) + of_figure * abs(exact) * self._largest_drift

    def doubts(self, node: str, measure: str) -> list[DataQualityIssue]:
        """What makes a figure stale besides its node's own doubts."""
        found = []
        if self.is_behind:
            found.append(DataQualityIssue("scenarios", self._failure or _BEHIND, STALE))
        if self._totals is not None and MEASURES[measure].needs == "history":
            caveats = self._totals.plan.scenarios.caveats
            said = sorted({caveats[name] for name in self._hierarchy.inputs[node] if name in caveats})
            found += [DataQualityIssue("history", why, STALE, reach_bp=0.0) for why in said]
        if MEASURES[measure].needs == "close" and self._not_at_close:
            found += self._close_doubts(node)
        return found

    @cached_property
    def _not_at_close(self) -> list[str]:
        """The quotes in use that were old at the last close, or absent from it."""
        close, old = self._history.last_close, self._history.old
        used = (name for built in self._market.inputs.values() for name in built.quotes)
        return list(dict.fromkeys(name for name in used if name in old or name not in close))

    def _close_doubts(self, node: str) -> Iterator[DataQualityIssue]:
        columns, row = self._settings.columns, np.abs(self._rows[self._hierarchy.row_of[node]])
        for ladder in (columns.delta | columns.basis_delta, columns.vega):
            own = {name: row[ladder[name]] for name in self._not_at_close if name in ladder}
            if own and sum(own.values()) > FRESHNESS.unpinned_share * row[list(ladder.values())].sum():
                name, inputs = max(own, key=own.__getitem__), tuple(self._hierarchy.inputs[node])
                reason = f"{name} was old or absent at the last close; send that date's close event"
                yield DataQualityIssue(
                    "close", reason, STALE, inputs, quotes=tuple(own), reach_bp=FRESHNESS.doubt_bp
                )

    def outcomes(self, nodes: Iterable[str]) -> ScenarioOutcomes | None:
        if self._totals is None:
            return None
        found = {node: self._carried(node).now for node in nodes if node in self._hierarchy.row_of}
        return ScenarioOutcomes(self._totals.plan, self._settings.config.var, found, self._unseen)

    def headline(self, node: str) -> dict[str, float]:
        names = ("var", "es") if self._settings.config.var else ()
        return {name: self.value(node, name) for name in names}

    def report_fields(self, node: str) -> dict[str, Any]:
        """Its share of the node's `NodeReport`. Part of a book has no VaR worth showing."""
        config, totals = self._settings.config, self._totals
        partial = None if self._hierarchy.is_complete(node) else "the node is incomplete"
        lacking: dict[str, str] = {}

        def figure(name: str, measure: str, bucket: str | None = None) -> float | None:
            if reason := partial or self.why_not(node, measure, bucket):
                lacking[name] = reason
            return None if reason else self.value(node, measure, bucket)

        fields: dict[str, Any] = {}
        if config.var is not None:
            fields |= {"var": figure("var", "var"), "es": figure("es", "es")}
            fields["var_detail"] = (
                totals.var_detail(node)
                if totals and "var" not in lacking
                else VarDetail(config.var.method, config.var.confidence)
            )
        if config.stress:
            fields["stress"] = {
                name: figure(f"stress.{name}", "stress", name) for name in self._settings.stress_ids
            }
        if config.var or config.stress:
            fields["by_greeks"] = totals.by_greeks(node) if totals else 0
        fields["pnl"] = None if figure("pnl", "loss") is None or totals is None else totals.explain(node)
        return fields | {"unavailable": lacking}

    def _lack(self, measure: str, node: str) -> str | None:
        if self._market.context is None:
            return "there is no valuation date; send a day event"
        if MEASURES[measure].needs == "close" and not self._history.last_close:
            return "the book has not seen a close yet; P&L starts on the next valuation date"
        if self._totals is None:
            is_covered = False
        elif MEASURES[measure].needs == "close":
            wanted = self._market.today, self._history.book_close
            is_covered = all((run.today, run.close) == wanted for run in self._totals.runs)
        else:
            is_covered = (
                self._unseen.isdisjoint(self._hierarchy.inputs[node]) and not self._dealt(node).awaited
            )
        return None if is_covered else self._failure or _AWAITED

    @cached_property
    def _unseen(self) -> Set[str]:
        """The run's scenarios do not move a quote that came after it, so the Greeks would lose its risk."""
        assert self._totals is not None
        market, live = self._market, self._totals.plan.live
        used = (built.quotes for built in market.inputs.values() if not live.issuperset(built.quotes))
        new = {quote for quotes in used for quote in quotes} - live - market.prices.keys()
        return set(by_input(market, dict.fromkeys(new, _AWAITED), {}) if new else ())

    def _dealt(self, node: str) -> Dealt:
        return Dealt() if self._recent is None else self._recent.of(node, self._market)

    def _carried(self, node: str, measure: str | None = None) -> _Carried:
        """A loss needs no scenarios, so changed trades are not revalued for it."""
        key = node, measure is not None and MEASURES[measure].needs == "close"
        if key not in self._outcomes:
            totals, n, inputs = self._totals, self._hierarchy.row_of[node], self._hierarchy.inputs[node]
            assert totals is not None
            unit, dealt = totals.plan.unit, Dealt() if key[1] else self._dealt(node)
            row = self._rows[n, : len(unit)]
            since = np.nan_to_num(row - totals.rows[n])
            exact = NodeOutcomes(totals.pnl[n] + dealt.pnl, row, float(totals.earned[n]), inputs)
            pnl = exact.pnl + totals.plan.scenarios.moves.changes @ ((since - dealt.row) @ unit)
            # By the Greeks, not the value, which also jumps when a trade is booked. Their mean covers gamma.
            drift = sum(
                rows[n] @ unit @ move for rows, move in zip(totals.rows_by_run, self._moves, strict=True)
            )
            bend = since @ unit @ np.mean(self._moves, axis=0) / 2
            now = NodeOutcomes(pnl, row, float(exact.earned + (drift + bend)), inputs)
            self._outcomes[key] = _Carried(
                now, exact, float(_DRIFT_ERROR * abs(drift) + abs(bend)), dealt.left_out
            )
        return self._outcomes[key]

    @cached_property
    def _largest_drift(self) -> float:
        return float(np.abs(self._moves).max(initial=0.0))

    @cached_property
    def _moves(self) -> list[Floats]:
        assert self._totals is not None
        quotes = self._totals.plan.scenarios.moves.quotes
        moves = (moves_since(self._settings, run.values, self._market) for run in self._totals.runs)
        return [
            np.array([move.get(name, 0.0) for name in quotes]) if move else np.zeros(len(quotes))
            for move in moves
        ]


def moves_since(settings: Settings, before: QuoteValues, market: Market) -> dict[str, float]:
    """Of the quotes that have moved, in the units of risk."""
    contexts = None if market.context is None else (market.context, market.context)
    return {
        name: change_between(settings.quotes[name], before[group][name], value, contexts)
        for group, values in market.values.items()
        if group != PRICES and values != before.get(group, values)
        for name, value in values.items()
        if before[group].get(name, value) != value and name not in market.left_out
    }


class _DealingPnl(msgspec.Struct, frozen=True):
    """A shard's P&L on trades since they were booked, by book: under earlier runners, and this one."""

    close: Day
    runner: str
    earlier: dict[str, float]
    own: dict[str, float]

    @property
    def total(self) -> dict[str, float]:
        return {
            book: self.earlier.get(book, 0.0) + self.own.get(book, 0.0) for book in self.earlier | self.own
        }


class ScenarioResults(NamedTuple):
    """What the scenario workers have made so far."""

    plan: ScenarioPlan | None = None
    runs: Sequence[ScenarioRun | None] = ()  # one for each shard
    failure: str | None = None  # why newer ones cannot be had


class LatestRuns:
    """The newest runs that every shard has made of one plan. They give each step its `ScenarioRisk`."""

    def __init__(self, settings: Settings, state: State) -> None:
        self._dealing = state.table("since_booked", _DealingPnl)  # by close and shard
        self._settings = settings
        self._runs: tuple[ScenarioPlan, list[ScenarioRun]] | None = None
        self._totals: _NodeTotals | None = None
        self._failure: str | None = None
        self._journal, self._markets = TradeJournal(), ScenarioMarkets(settings.columns.with_pairs(()))
        self._recent: tuple[object, RecentTrades] | None = None

    def follow_trades(self, revision: int, changes: Changes, replaced: Changes) -> None:
        config = self._settings.config
        self._journal.note(revision, changes, replaced, is_wanted=bool(config.var or config.stress))

    def take(self, results: ScenarioResults) -> None:
        plan, runs, self._failure = results
        whole = [run for run in runs if run is not None and plan is not None and run.plan_key == plan.key]
        if plan and whole and len(whole) == len(runs) and (self._runs is None or self._runs[1] != whole):
            self._runs, self._totals = (plan, whole), None
            for shard, run in enumerate(whole):
                self._accrue(shard, run)

    def view(
        self, snapshot: MarketSnapshot, history: CloseHistory, hierarchy: BookHierarchy, rows: Floats
    ) -> ScenarioRisk:
        if self._runs is not None and (self._totals is None or self._totals.hierarchy is not hierarchy):
            close = self._runs[1][0].close
            made = [held.total for held in self._dealing.rows.values() if held.close == close]
            self._totals = _NodeTotals(self._settings, *self._runs, hierarchy, made)
        return ScenarioRisk(
            self._settings,
            snapshot.market,
            history,
            hierarchy,
            rows,
            self._totals,
            self._failure,
            self._recent_trades(),
            self._markets,
        )

    def _recent_trades(self) -> RecentTrades | None:
        if self._runs is None or not (self._settings.config.var or self._settings.config.stress):
            return None
        plan, runs = self._runs
        key = plan.key, [run.revision for run in runs], self._journal.length
        if self._recent is None or self._recent[0] != key:
            self._recent = key, RecentTrades(self._journal.since(key[1]), plan, self._markets)
        return self._recent[1]

    def _accrue(self, shard: int, run: ScenarioRun) -> None:
        known = self._dealing.rows.get(key := f"{run.close}/{shard}")
        if run.close is None or (known is None and not run.since_booked):
            return
        earlier = {} if known is None else known.earlier if known.runner == run.runner else known.total
        self._dealing.put(key, _DealingPnl(run.close, run.runner, earlier, run.since_booked))
        for old in [key for key, held in self._dealing.rows.items() if held.close < run.close - _KEPT_DAYS]:
            self._dealing.drop(old)
