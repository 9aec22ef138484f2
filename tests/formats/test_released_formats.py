"""What a released version stored or published must stay readable. Mend the code, never the samples."""

import json
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pytest

from streams.cluster.kafka.archive import _ArchiveReader
from streams.cluster.kafka.topics import SETTINGS
from streams.cluster.shards.messages import StepRequest
from streams.engine.state import State
from streams.events.decoding import decode
from streams.events.outputs import Alert, NodeRisk, Order, Proposal, Rejection, as_json
from streams.runtime.inbox import LogPosition
from streams.runtime.store import FORMAT, check_whole
from tests.support.events import Session

HERE = Path(__file__).parent
OUTPUTS = {"alerts": Alert, "proposals": Proposal, "orders": Order, "rejected": Rejection, "risk": NodeRisk}


@pytest.fixture(params=range(1, FORMAT + 1))
def sample(request):
    return HERE / f"simulated_{request.param}"


def lines_of(path):
    found = path.read_bytes().splitlines()
    assert found, path
    return found


def assert_kept(old, new, at):
    """A field may be added, but one that is renamed or dropped would be lost without a sound."""
    if isinstance(old, dict) and isinstance(new, dict):
        assert old.keys() <= new.keys(), at
        for key in old:
            assert_kept(old[key], new[key], f"{at}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        for n, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{at}/{n}")
    else:
        assert old == new, at


class Watched(State):
    """It notes each table as its owner's types read it."""

    def __init__(self, stored):
        self.as_read = {}
        super().__init__(stored)

    def table(self, name, schema):
        table = super().table(name, schema)
        self.as_read.setdefault(name, as_json(table.rows))
        return table


def stored_in(sample):
    """The tables of Redis, as a rebuild from the state topic fills them."""
    reading = _ArchiveReader()
    for offset, line in enumerate(lines_of(sample / "state.jsonl")):
        message = msgspec.json.decode(line, type=dict[str, msgspec.Raw])
        key, value = json.loads(bytes(message["key"])), bytes(message["value"])
        reading.add(key.encode(), None if value == b"null" else value, offset)
    return reading.tables()


def test_stored_state_opens_whole_and_gives_the_same_results(sample):
    check_whole(stored := stored_in(sample))
    session = Session((sample / "config.toml").read_text(), state := Watched(stored), workflow=True)
    workflow = session.replay.pipeline.workflow
    state.table("position", LogPosition)
    for table in stored.keys() - {"sizes"}:
        records = {key: json.loads(record) for key, record in stored[table].items()}
        assert_kept(records, state.as_read[table], table)

    workflow.prepare(datetime(2030, 1, 1, tzinfo=UTC))
    session.replay.step()
    assert session.replay.pipeline.outputs == []
    assert state.size("audit") == len(stored["audit"])
    risk, expected = session.risk(by_trade=True), json.loads((sample / "expected.json").read_text())
    assert_kept(expected["nodes"], risk["nodes"], "nodes")
    assert {row["id"]: [row["state"], row["min"], row["max"]] for row in risk["limits"]} == expected["limits"]
    # Loose, since this is about what the terms mean, and a later tree or solver may be finer.
    values = {name: trade["pv"] for name, trade in risk["trades"].items()}
    assert values == pytest.approx(expected["pv"], rel=0.01, abs=1)


def test_every_topic_has_a_sample():
    assert {path.stem for path in (HERE / f"simulated_{FORMAT}").iterdir()} >= SETTINGS.keys()


def test_events_are_read_as_they_were_sent(sample):
    for number, line in enumerate(lines_of(sample / "events.jsonl"), 1):
        assert_kept(json.loads(line), as_json(decode(line)), f"line {number}")


@pytest.mark.parametrize("topic", OUTPUTS)
def test_outputs_keep_every_field(sample, topic):
    for line in lines_of(sample / f"{topic}.jsonl"):
        assert_kept(json.loads(line), as_json(msgspec.json.decode(line, type=OUTPUTS[topic])), topic)


def test_a_step_from_a_worker_that_is_not_yet_upgraded_is_understood(sample):
    packed = bytes.fromhex((sample / "steps.hex").read_text())
    step_request = msgspec.msgpack.decode(packed, type=StepRequest)
    assert_kept(as_json(msgspec.msgpack.decode(packed)), as_json(step_request), "step")
