"""The workflow of a live monitor: it follows each step, and takes people's commands one at a time."""

from datetime import datetime

from msgspec.structs import replace

from streams.config.limits import Limit
from streams.engine.audit import because
from streams.engine.limits.increases import span
from streams.engine.limits.table import with_bucket
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.state import State
from streams.engine.workflow.breaches import Breaches
from streams.engine.workflow.days import DailyRecords
from streams.engine.workflow.orders import Orders, ProposalBook
from streams.events import workflow as commands
from streams.events.books import may_see
from streams.events.outputs import Output
from streams.events.report import WorkflowReport
from streams.events.workflow import Refusal


class Workflow:
    """Breaches, orders and the day's record, kept up from each step and from people's commands."""

    def __init__(self, engine: RiskEngine, state: State) -> None:
        self._engine, self._audit = engine, engine.audit
        self.breaches, self.orders = Breaches(state, self._audit), Orders(state, self._audit)
        self.days = DailyRecords(state)
        self._configured = state.table("configured", Limit)
        self._settings: object = None
        self._last: StepResult | None = None

    def prepare(self, wall: datetime) -> None:
        """Before commands and steps, so that none of them meets a limit that is out of date."""
        self._audit.wall = wall
        if self._settings is not self._engine.settings:
            self._settings = self._engine.settings
            self._note_limits({limit.id: limit for limit in self._engine.settings.config.limits})

    def execute(self, command: commands.AnyCommand, proposals: ProposalBook) -> tuple[object, list[Output]]:
        """The answer, and what to publish. Raises `Refusal`."""
        engine = self._engine
        config, increases = engine.settings.config, engine.increases
        increases.expire()
        match command:
            case commands.Acknowledge():
                return self.breaches.acknowledge(command), []
            case commands.AskIncrease():
                return increases.request(command, engine.settings), []
            case commands.DecideIncrease():
                user = config.users.get(command.by)
                is_risk = not config.users or (user is not None and user.role == "risk")
                return increases.decide(command, is_risk=is_risk), []
            case commands.DecideProposal():
                order = self.orders.decide(
                    command, proposals, has_webhook=bool(config.workflow.order_webhook)
                )
                return ({"dismissed": command.id}, []) if order is None else (order, [order])
            case commands.DismissRejection():
                return self._dismiss(command), []
            case commands.Delivered():
                self.orders.delivered(command)
                return {}, []

    def observe(self, result: StepResult) -> list[Output]:
        last, self._last = self._last, result
        self.breaches.observe(result, last)
        self.days.observe(result, last)
        self.orders.observe(result.step, self._engine.trades)
        return [*self.breaches.escalate(self._engine.settings.config.workflow.escalate_after_seconds, result)]

    def report(self) -> WorkflowReport:
        increases = self._engine.increases.recent()
        return WorkflowReport(self.breaches.recent(), increases, self.orders.recent(), len(self._audit))

    def _dismiss(self, command: commands.DismissRejection) -> dict[str, str]:
        rejections = self._engine.rejections
        found = next((item for item in rejections.all if item.id == command.id), None)
        if found is None:
            raise Refusal("unknown", f"no rejection has the id {command.id!r}; GET /risk lists them")
        if command.nodes is not None and not (
            found.books and all(may_see(book, command.nodes) for book in found.books)
        ):
            raise Refusal(
                "forbidden", f"it reaches beyond {', '.join(command.nodes)}; ask someone who is not confined"
            )
        if found.open:
            text = because(f"{found.source} line {found.line}", self._audit.note(command))
            details = {"trade": found.trade, "books": found.books, "reason": found.reason}
            self._audit.add(
                "rejection_dismissed", next(iter(found.books), None), found.id, text, details, command.by
            )
            rejections.dismiss(found, command.by, self._audit.now)
        return {"dismissed": command.id}

    def _note_limits(self, limits: dict[str, Limit]) -> None:
        for name in [*limits, *sorted(self._configured.rows.keys() - limits.keys())]:
            was, now = self._configured.rows.get(name), limits.get(name)
            if was == now or (limit := now or was) is None:
                continue
            action = "limit_added" if was is None else "limit_removed" if now is None else "limit_changed"
            text = f"{name}: {_terms(limit)}" + (f"; it was {_terms(was)}" if was and now else "")
            self._audit.add(action, limit.node, name, text, {"before": was, "after": now})
            if was is not None and (
                now is None or replace(was, warn=now.warn, hysteresis=now.hysteresis) != now
            ):
                self._engine.increases.end_for(name)
            if now is None:
                self._configured.drop(name)
            else:
                self._configured.put(name, now)


def _terms(limit: Limit) -> str:
    bounds = (limit.min, limit.max) if limit.limit is None else (-limit.limit, limit.limit)
    figure = with_bucket(limit.measure, limit.bucket)
    return f"{figure} of {limit.node} {span(*bounds)}, warning at {limit.warn:.0%}"
