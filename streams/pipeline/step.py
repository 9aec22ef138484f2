"""The order of a step, written once for the replay and the live monitor."""

from collections.abc import Awaitable, Callable, Collection
from datetime import datetime

from streams.config.settings import Settings
from streams.engine.risk_engine import RiskEngine, Step, StepResult, Valuation
from streams.engine.state import State
from streams.engine.workflow.workflow import Workflow
from streams.events.inputs import Entry
from streams.events.outputs import Output, Proposal, Rejection
from streams.events.workflow import AnyCommand
from streams.hedgers.proposals import Proposals
from streams.pipeline.hedge_jobs import HedgeJobs

KEPT_REJECTIONS = 1000  # live, of those that hold no book


class Pipeline:
    """The risk engine, the hedge proposals and, if it is `live`, the workflow, taken through steps.

    All that they give out gathers in `outputs`, in order, for the caller to store, publish and clear.
    """

    def __init__(
        self, settings: Settings, state: State, hedges: HedgeJobs, *, live: bool, wall_clock: bool
    ) -> None:
        keep = KEPT_REJECTIONS if live else None
        self.engine = RiskEngine(settings, state, wall_clock=wall_clock, live=live, keep_rejections=keep)
        self.workflow = Workflow(self.engine, state) if live else None
        self.outputs: list[Output] = []
        self._state, self._hedges = state, hedges
        self._proposals = Proposals(settings, self.engine.limit_table, state)
        self._hedger_has_trades = False

    @property
    def proposals(self) -> Proposals:
        if self._proposals.table is not self.engine.limit_table:  # after a reload or a temporary increase
            self._proposals = Proposals(self.engine.settings, self.engine.limit_table, self._state)
        return self._proposals

    def apply(self, entry: Entry, arrival: datetime | None = None) -> Rejection | None:
        if rejection := self.engine.apply(entry, arrival):
            self.outputs.append(rejection)
        return rejection

    def execute(self, command: AnyCommand) -> object:
        """The answer to a person's command. Raises `Refusal`."""
        assert self.workflow is not None
        answer, outputs = self.workflow.execute(command, self.proposals)
        self.outputs += outputs
        return answer

    async def step(
        self,
        value: Callable[[Step], Awaitable[Valuation]],
        *,
        on_checked: Callable[[], None] | None = None,
        hedge: bool = True,
        renew: bool = True,
    ) -> StepResult:
        """Revalue the books by `value`, check the limits, follow up breaches, and propose hedges.

        Without `renew`, a proposal that lapses with its date is not replaced for that reason alone.
        """
        step = self.engine.open_step()
        self.outputs += step.outputs
        result = self.engine.close_step(step, await value(step))
        if on_checked is not None:
            on_checked()
        self.outputs += result.alerts
        if self.workflow is not None:
            self.outputs += self.workflow.observe(result)
            self.proposals.expect(self.workflow.orders.outstanding)
        had_trades = self._hedger_has_trades
        self._hedger_has_trades = hedge and self.engine.settings.hedges_need_trades
        if self._hedger_has_trades and had_trades:
            self._hedges.follow_trades(step.changes)
        elif self._hedger_has_trades:
            self._hedges.hold_trades(self.engine.trades.positions())
        if hedge:
            self.outputs += self._propose(result, renew)
        return result

    def _propose(self, result: StepResult, renew: bool) -> list[Proposal]:
        """Ask for the hedges that this step calls for, and take in those that have been worked out."""
        proposals, made = self.proposals, list[Proposal | None]()
        traded: Collection[str] = result.step.traded_books
        while True:
            for request in proposals.requests(result, traded, renew=renew):
                self._hedges.submit(self.engine.settings, request, result.step.snapshot.market)
            if not (ready := self._hedges.take_ready()):
                # One that came back too late, as for yesterday, has just been withdrawn again.
                return [proposal for proposal in made if proposal and proposals.find(proposal.id)[0]]
            made += [proposals.accept(*answered) for answered in ready]
            traded = ()  # a rule may have waited for one of those answers
