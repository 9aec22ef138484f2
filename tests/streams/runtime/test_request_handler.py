import asyncio

import pytest

from streams.runtime import request_handler
from streams.runtime.inbox import Inbox
from streams.runtime.request_handler import RequestHandler
from streams.runtime.requests import ReadAudit
from streams.web.endpoints import Refused, answer_of
from tests.support.events import Session, market


def test_a_fault_in_answering_is_answered_and_logged_and_the_next_request_is_served(monkeypatch, caplog):
    session = Session(workflow=True)
    session.send(*market())
    handler = RequestHandler(session.replay.engine, session.replay.pipeline.workflow, Inbox())
    handler.result = session.replay.result
    with monkeypatch.context() as patch:
        patch.setattr(request_handler, "answer_query", lambda *_: 1 / 0)
        with pytest.raises(Refused, match="report it with the coordinator's log") as refused:
            answer_of(asyncio.run(handler.handle(ReadAudit())))
    assert (refused.value.status, "ZeroDivisionError" in caplog.text) == (500, True)
    assert asyncio.run(handler.handle(ReadAudit())).refusal is None
