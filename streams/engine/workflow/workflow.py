"""The workflow of a live monitor: it follows each step, and takes people's commands one at a time."""

from collections.abc import Sequence
from datetime import datetime
from itertools import islice

from msgspec.structs import replace

from streams.config.limits import Limit
from streams.engine.audit import because
from streams.engine.limits.increases import span
from streams.engine.limits.table import with_bucket
from streams.engine.market import MarketSnapshot
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.state import State
from streams.engine.tick_screen import QuoteState
from streams.engine.workflow.breaches import Breaches
from streams.engine.workflow.days import DailyRecords
from streams.engine.workflow.orders import Orders, ProposalBook
from streams.events import workflow as commands
from streams.events.books import may_see
from streams.events.outputs import LimitRow, Output, Rejection
from streams.events.report import WorkflowReport
from streams.events.workflow import Refusal

_LATEST = 50  # of each kind of record


class Workflow:
    """Breaches, orders and the day's record, kept up from each step and from people's commands."""

    def __init__(self, engine: RiskEngine, state: State) -> None:
        self._engine, self._audit = engine, engine.audit
        self.breaches, self.orders = Breaches(state, self._audit), Orders(state, self._audit)
        self.days = DailyRecords(state)
        self._configured = state.table("configured", Limit)
        self._quotes = state.table("quotes", QuoteState)  # only read here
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
                return increases.request(command, engine.settings, self._exposure), []
            case commands.DecideIncrease():
                user = config.users.get(command.by)
                is_risk = not config.users or (user is not None and user.role == "risk")
                return increases.decide(command, engine.settings, self._exposure, is_risk=is_risk), []
            case commands.DecideProposal():
                order = self.orders.decide(
                    command, proposals, self._market, has_webhook=bool(config.workflow.order_webhook)
                )
                return ({"dismissed": command.id}, []) if order is None else (order, [order])
            case commands.DismissRejection():
                self._dismiss(self._rejections([command.id], command), command)
                return {"dismissed": command.id}, []
            case commands.DismissRejections():
                return {"dismissed": self._dismiss_many(command)}, []
            case commands.Delivered():
                self.orders.delivered(command)
                return {}, []

    def observe(self, result: StepResult) -> list[Output]:
        last, self._last = self._last, result
        self.breaches.observe(result, last)
        self.days.observe(result, last)
        self.orders.observe(result.step, self._engine.trades)
        return [*self.breaches.escalate(self._engine.settings.config.workflow.escalate_after_seconds, result)]

    def report(self, nodes: tuple[str, ...] | None = None) -> WorkflowReport:
        """With `nodes`, the latest records of those alone, which are found through their audit entries."""
        increases = self._engine.increases
        if nodes is None:
            breaches, asked, orders = self.breaches.recent(), increases.recent(), self.orders.recent()
        else:
            opened, requested, accepted = (
                self._subjects(action, nodes)
                for action in ("breach_opened", "increase_requested", "proposal_accepted")
            )
            breaches, asked = list(map(self.breaches.get, opened)), list(map(increases.get, requested))
            orders = list(map(self.orders.get, accepted))
            breaches += (held for held in self.breaches.open.values() if held.id not in opened)
            asked += (held for held in increases.live.values() if held.id not in requested)
            orders += (held for held in self.orders.open.values() if held.proposal not in accepted)
            breaches = [held for held in breaches if may_see(held.node, nodes)]
            asked = [held for held in asked if may_see(held.node, nodes)]
            orders = [held for held in orders if may_see(held.node, nodes)]
        if increases.live:
            asked = [increases.as_it_stands(held, self._exposure) for held in asked]
        return WorkflowReport(breaches, asked, orders, len(self._audit.numbers(nodes)))

    def _subjects(self, action: str, nodes: tuple[str, ...]) -> list[str]:
        found = (entry.subject for entry in self._audit.newest_first(nodes) if entry.action == action)
        return list(islice(found, _LATEST))

    def _market(self) -> MarketSnapshot:
        """The last step's, with the ticks that came in ahead of the command."""
        assert self._last is not None
        return self._last.step.snapshot._replace(quoted=self._quotes.rows)

    def _exposure(self, limit: str, bucket: str | None) -> LimitRow | None:
        """The most used row. One that is unknown comes before any that is within the limit."""
        if (result := self._last) is None:
            return None
        table = result.table
        rows = [
            n for n, key in enumerate(table.keys) if key[0] == limit and bucket in (None, table.buckets[n])
        ]
        found = table.rows(result.usage, table.binding(result.usage, rows) or rows)
        return max(found, key=lambda row: 1.0 if row.utilisation is None else row.utilisation, default=None)

    def _dismiss_many(self, command: commands.DismissRejections) -> list[str]:
        if (command.ids is None) == (command.up_to is None):
            raise Refusal("invalid", "give either ids, or up_to with the number of the last one to dismiss")
        self._audit.note(command, needs_reason=True)
        if command.ids is not None:
            return self._dismiss(self._rejections(command.ids, command), command)
        own = (item for item in self._engine.rejections.all if item.is_within(command.nodes))
        return self._dismiss([item for item in own if item.number <= (command.up_to or 0)], command)

    def _rejections(self, ids: Sequence[str], command: commands.Command) -> list[Rejection]:
        known = {item.id: item for item in self._engine.rejections.all}
        for key in ids:
            if key not in known:
                raise Refusal(
                    "unknown", f"no rejection has the id {key!r}; `curvewatch rejected list` shows them"
                )
            if not known[key].is_within(command.nodes):
                reach = ", ".join(command.nodes or ())
                raise Refusal("forbidden", f"{key} reaches beyond {reach}; ask someone who is not confined")
        return [known[key] for key in dict.fromkeys(ids)]

    def _dismiss(self, found: Sequence[Rejection], command: commands.Command) -> list[str]:
        """The ids of those that were open. Each gets an audit entry, since each may be another desk's."""
        still_open, note = [item for item in found if item.open], self._audit.note(command)
        for item in still_open:
            text = because(f"{item.source} line {item.line}", note)
            details = {"trade": item.trade, "books": item.places, "reason": item.reason}
            node = item.places[0] if item.is_within(item.places) else None
            self._audit.add("rejection_dismissed", node, item.id, text, details, command.by)
            self._engine.rejections.dismiss(item, command.by, self._audit.now)
        return [item.id for item in still_open]

    def _note_limits(self, limits: dict[str, Limit]) -> None:
        for name in [*limits, *sorted(self._configured.rows.keys() - limits.keys())]:
            was, now = self._configured.rows.get(name), limits.get(name)
            if was == now:
                continue
            # A limit that moves leaves one desk and comes to another, and neither is told of the other.
            has_moved = was is not None and now is not None and was.node != now.node
            for before, after in [(was, None), (None, now)] if has_moved else [(was, now)]:
                self._note_limit(before, after)
            if was is not None and (
                now is None or replace(was, warn=now.warn, hysteresis=now.hysteresis) != now
            ):
                self._engine.increases.end_for(name)
            if now is None:
                self._configured.drop(name)
            else:
                self._configured.put(name, now)

    def _note_limit(self, was: Limit | None, now: Limit | None) -> None:
        limit = now or was
        assert limit is not None
        action = "limit_added" if was is None else "limit_removed" if now is None else "limit_changed"
        text = f"{limit.id}: {_terms(limit)}" + (f"; it was {_terms(was)}" if was and now else "")
        self._audit.add(action, limit.node, limit.id, text, {"before": was, "after": now})


def _terms(limit: Limit) -> str:
    bounds = (limit.min, limit.max) if limit.limit is None else (-limit.limit, limit.limit)
    figure = with_bucket(limit.measure, limit.bucket)
    return f"{figure} of {limit.node} {span(*bounds, limit.measure)}, warning at {limit.warn:.0%}"
