"""The pipeline with its workflow, in this process."""

from collections import defaultdict
from datetime import UTC, datetime

from streams.engine.state import State
from streams.events.outputs import as_json
from streams.events.workflow import AskIncrease, DecideIncrease
from streams.runtime.request_handler import answer_query
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    Session,
    market,
)

CONFIG = CURVES + DV01_LIMIT + HEDGES


def at(minute, shift=0.0):
    return market(shift=shift, time=f"2025-02-10T{14 + minute // 60}:{minute % 60:02}:00Z")


class WorkflowDriver:
    """The pipeline with its workflow, as the live coordinator drives it."""

    def __init__(self, config=CONFIG, stored=None):
        self.stored = stored or defaultdict(dict)
        self.session = Session(config, State(self.stored), workflow=True)
        self.pipeline = self.session.replay.pipeline
        self.engine, self.workflow = self.pipeline.engine, self.pipeline.workflow

    def send(self, *events):
        self.workflow.prepare(datetime(2030, 1, 1, tzinfo=UTC))
        for entry in self.session.entries(*events):
            self.engine.apply(entry)
        self.session.replay.step(hedge=True)
        for table, key, record in self.session.replay.state.take_changes():
            self.stored[table].pop(key, None) if record is None else self.stored[table].update({key: record})
        return [output for output in as_json(self.pipeline.outputs) if output["type"] == "alert"]

    def act(self, act):
        answer = self.pipeline.execute(act)
        self.send()
        return answer

    def ask(self, query):
        return as_json(answer_query(query, self.engine, self.workflow, self.session.replay.result))

    def listed(self, things):
        return as_json(getattr(self.workflow.report(), things))

    def raise_limit(self, size=150_000, **terms):
        asked = self.act(AskIncrease("usd-dv01", size=size, by="one", reason="a client's roll", **terms))
        return self.act(DecideIncrease(asked.id, "approve", by="two"))

    @property
    def actions(self):
        return [entry.action for entry in self.engine.audit.after(0)]

    @property
    def proposals(self):
        return self.pipeline.proposals.standing
