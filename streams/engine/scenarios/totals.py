"""The shards' runs added up the hierarchy, and what the result says of them beyond the headline figures."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isnan

import numpy as np

from pricing.arrays import Floats
from pricing.dates.days import iso
from pricing.scenarios.explain import PARTS, TOTAL
from streams.config.settings import Settings
from streams.engine.hierarchy import BookHierarchy, roll_up
from streams.engine.scenarios.runner import DEALT, ScenarioPlan, ScenarioRun
from streams.engine.scenarios.var import contributions, var_and_es
from streams.events.report import PnlReport, VarAndEs, VarDetail


class ScenarioTotals:
    """Scenario and day's P&L by node. It lasts until a run or the hierarchy changes, so ticks share it."""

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
        self.pnl: Floats = np.sum([up @ run.pnl for up, run in zip(ups, runs, strict=True)], axis=0)
        self._by_greeks = np.sum(
            [up @ np.array(run.by_greeks) for up, run in zip(ups, runs, strict=True)], axis=0
        )
        ups = [roll_up(hierarchy.row_of, run.explained) for run in runs]
        self.parts: Floats = np.sum([up @ run.parts for up, run in zip(ups, runs, strict=True)], axis=0)
        self._delta: Floats = np.sum([up @ run.delta for up, run in zip(ups, runs, strict=True)], axis=0)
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
        """As of the run, for a node that has a VaR."""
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
        return VarDetail(
            var.method,
            var.confidence,
            time=self.time,
            history=[iso(day) for day in (*scenarios.dates[:1], *scenarios.dates[-1:])],
            doubts=sorted(
                {scenarios.doubts[name] for name in self.hierarchy.inputs[node] if name in scenarios.doubts}
            ),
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


def _pair(figures: Sequence[float]) -> VarAndEs:
    return VarAndEs(*(None if isnan(x) else float(x) for x in figures))
