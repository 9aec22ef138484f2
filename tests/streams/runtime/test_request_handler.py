import asyncio

import pytest

from streams.engine.workflow.workflow import Workflow
from streams.runtime import queries
from streams.runtime.request_handler import RequestHandler
from streams.runtime.requests import ReadAudit
from streams.web.replies import Refused, answer_of
from tests.support.events import Session, market


def test_a_fault_in_answering_is_answered_and_logged_and_the_next_question_is_served(monkeypatch, caplog):
    session = Session()
    session.send(*market())
    desk = RequestHandler(session.replay.engine, Workflow(session.replay.engine))
    desk.result = session.replay.result
    with monkeypatch.context() as patch:
        patch.setattr(queries, "answer", lambda *_: 1 / 0)
        with pytest.raises(Refused, match="report it with the coordinator's log") as refused:
            answer_of(asyncio.run(desk.handle(ReadAudit())))
    assert (refused.value.status, "ZeroDivisionError" in caplog.text) == (500, True)
    assert asyncio.run(desk.handle(ReadAudit())).refusal is None
