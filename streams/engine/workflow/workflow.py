"""The workflow of a live monitor: it follows each step, and takes people's acts one at a time."""

from datetime import datetime
from itertools import islice
from typing import Any

import msgspec

from streams.config.schema import Limit
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.state import Table
from streams.engine.workflow.audit import because
from streams.engine.workflow.breaches import Breaches
from streams.engine.workflow.days import Days
from streams.engine.workflow.increases import span
from streams.engine.workflow.orders import Orders
from streams.events import workflow as commands
from streams.events.books import may_see
from streams.events.outputs import Output
from streams.events.workflow import Refusal

_RECENT = 50  # of what has ended, in the live view


class Workflow:
    def __init__(self, engine: RiskEngine) -> None:
        self._engine, self._audit, state = engine, engine.audit, engine.state
        self.breaches, self.orders, self.days = (
            Breaches(state, self._audit),
            Orders(state, self._audit),
            Days(state),
        )
        self._configured: Table[Limit] = state.table("configured", Limit)
        self._settings: object = None
        self._last: StepResult | None = None

    def prepare(self, wall: datetime) -> None:
        """Before acts and steps, so that none of them meets a limit that is out of date."""
        self._audit.wall = wall
        if self._settings is not self._engine.settings:
            self._settings = self._engine.settings
            self._note_limits({limit.id: limit for limit in self._engine.settings.config.limits})

    def execute(self, command: commands.AnyCommand) -> tuple[object, list[Output]]:
        """The answer, and what to publish. Raises `Refusal`."""
        engine = self._engine
        config, increases = engine.settings.config, engine.increases
        increases.expire()
        match command:
            case commands.Acknowledge():
                return self.breaches.acknowledge(command), []
            case commands.AskIncrease():
                return increases.ask(command, engine.settings), []
            case commands.DecideIncrease():
                is_risk = not config.users or (
                    command.by in config.users and config.users[command.by].role == "risk"
                )
                return increases.decide(command, is_risk=is_risk), []
            case commands.DecideProposal():
                order = self.orders.decide(
                    command, engine.proposals, has_webhook=bool(config.workflow.order_webhook)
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
        self.orders.observe(result.step, self._engine.trade_store.trades.rows)
        return [*self.breaches.escalate(self._engine.settings.config.workflow.escalate_after_seconds, result)]

    def view(self) -> dict[str, Any]:
        """All that is open and the latest of the rest, newest first. It does not change afterwards."""
        increases = self._engine.increases
        return {
            "breaches": _newest(self.breaches.table, {held.id: held for held in self.breaches.open.values()}),
            "increases": _newest(increases.table, increases.live),
            "orders": _newest(self.orders.table, self.orders.open),
            "audit_entries": len(self._audit),
        }

    def _dismiss(self, command: commands.DismissRejection) -> dict[str, str]:
        rejections = self._engine.rejections
        held = next((item for item in rejections.all if item.id == command.id), None)
        if held is None:
            raise Refusal("unknown", f"no rejection has the id {command.id!r}; GET /risk lists them")
        if command.nodes is not None and not (
            held.books and all(may_see(book, command.nodes) for book in held.books)
        ):
            raise Refusal(
                "forbidden", f"it reaches beyond {', '.join(command.nodes)}; ask someone who is not confined"
            )
        if held.open:
            text = because(f"{held.source} line {held.line}", self._audit.note(command))
            details = {"trade": held.trade, "books": held.books, "reason": held.reason}
            self._audit.add(
                "rejection_dismissed", next(iter(held.books), None), held.id, text, details, command.by
            )
            rejections.dismiss(command.id)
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
                now is None or msgspec.structs.replace(was, warn=now.warn, hysteresis=now.hysteresis) != now
            ):
                self._engine.increases.end_for(name)
            if now is None:
                self._configured.drop(name)
            else:
                self._configured.put(name, now)


def _terms(limit: Limit) -> str:
    bounds = (limit.min, limit.max) if limit.limit is None else (-limit.limit, limit.limit)
    figure = " ".join(filter(None, (limit.measure, limit.bucket)))
    return f"{figure} of {limit.node} {span(*bounds)}, warning at {limit.warn:.0%}"


def _newest(table: Table[Any], unended: dict[str, Any]) -> list[Any]:
    return list((dict(islice(reversed(table.rows.items()), _RECENT)) | unended).values())
