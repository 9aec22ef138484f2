"""Scenario runs for a replay, which makes them itself, between steps."""

from pricing.market.spec import PRICES
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.risk_engine import RiskEngine, Step
from streams.engine.scenarios.risk import moves_since
from streams.engine.scenarios.runner import ScenarioPlanner, ScenarioRun, ScenarioRunner, is_wanted

_DRIFT = 1.0  # basis points, or percent of an exchange rate: within it the Greeks carry the last run


class InLine:
    def __init__(self, settings: Settings, engine: RiskEngine) -> None:
        self._settings, self._stage = settings, engine.scenario_runs
        self._planner = ScenarioPlanner(settings)
        self._runner = ScenarioRunner(self._planner, f"in line {engine.state.count('runners')}")
        self._opening: dict[str, Position | None] = {}
        self._close: int | None = None
        self._basis: object = None
        self._run: ScenarioRun | None = None

    def note(self, step: Step) -> None:
        if step.close_history.book_close != self._close:
            self._close, self._opening = step.close_history.book_close, {}
        self._opening.update(step.opened)
        self._runner.note(step.changes)
        if step.changes:
            self._basis = None

    def run(self, step: Step, *, exact: bool) -> None:
        market, last = step.snapshot.market, self._run
        if not is_wanted(self._settings, market, step.close_history):
            return
        plan = self._planner.plan(market, step.close_history)
        basis = plan.basis, step.close_history.book_close, market.context, market.values.get(PRICES)
        if last is not None and basis == self._basis:
            moves = moves_since(self._settings, last.values, market).values()
            if max(map(abs, moves), default=0.0) <= (0.0 if exact else _DRIFT):
                return
        self._basis, self._run = (
            basis,
            self._runner.run(market, step.close_history, self._opening, step.revision),
        )
        self._stage.take(plan, [self._run])
