"""Events that come by HTTP: into Kafka, and then a wait for the receipt that is stored with their step."""

import asyncio
import secrets
from collections.abc import Callable

import msgspec

from streams.cluster.kafka import event_log
from streams.cluster.kafka.producer import Outgoing, Producer
from streams.cluster.kafka.topics import MESSAGE_BYTES
from streams.events.decoding import in_pieces
from streams.runtime.health import Unavailable
from streams.runtime.service import Receipt
from streams.runtime.store import RedisCommand, Store

_RECEIPT = "receipt"
_PATIENCE_SECONDS = 30  # longer than a takeover, so that a sender rides through one


async def post_events(
    body: bytes, producer: Producer, store: Store, refuse_if_away: Callable[[], None]
) -> Receipt:
    """`refuse_if_away` is called all through the wait, and ends it by raising."""
    refuse_if_away()
    messages = {}
    for line, piece in in_pieces(body, MESSAGE_BYTES):
        ticket = secrets.token_hex(12)
        headers = [(event_log.FIRST_LINE, b"%d" % line), (event_log.RECEIPT, ticket.encode())]
        messages[ticket] = Outgoing("events", piece, headers=headers)
    sending = asyncio.create_task(producer.send(messages.values()))
    try:
        while not (await asyncio.wait([sending], timeout=0.25))[0]:
            refuse_if_away()
        sending.result()
    finally:
        sending.cancel()
    receipts = [await _receipt(store, ticket, refuse_if_away) for ticket in messages]
    return Receipt(
        sum(each.accepted for each in receipts), [item for each in receipts for item in each.rejected]
    )


def leave_receipt(store: Store, ticket: str, receipt: Receipt) -> list[RedisCommand]:
    where = store.key(f"{_RECEIPT}:{ticket}")
    return [("RPUSH", where, msgspec.json.encode(receipt)), ("EXPIRE", where, 2 * _PATIENCE_SECONDS)]


async def _receipt(store: Store, ticket: str, refuse_if_away: Callable[[], None]) -> Receipt:
    for _ in range(_PATIENCE_SECONDS):
        if popped := await store.call("BLPOP", store.key(f"{_RECEIPT}:{ticket}"), 1):
            return msgspec.json.decode(popped[1], type=Receipt)
        refuse_if_away()
    raise Unavailable(f"the events are in Kafka, but were not applied within {_PATIENCE_SECONDS} seconds")
