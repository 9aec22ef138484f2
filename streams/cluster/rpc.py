"""Calls from any worker to the coordinator, which answers through Redis.

Events go by Kafka. Commands and queries go by a list in Redis, since on Kafka anyone who may send events
could approve in another's name.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import msgspec
from redis.exceptions import RedisError

from streams.cluster.kafka import event_log
from streams.cluster.kafka.producer import Outgoing, Producer
from streams.cluster.kafka.topics import MESSAGE_BYTES
from streams.events.decoding import in_pieces
from streams.runtime.health import Unavailable
from streams.runtime.pacing import gathered
from streams.runtime.requests import Reply, Request
from streams.runtime.service import Receipt
from streams.runtime.store import RedisCommand, Store
from streams.runtime.tasks import cancel_and_wait

_REQUESTS, _REPLY = "asks", "reply"
_PATIENCE_SECONDS = 20  # longer than a takeover
_RECEIPT = "receipt"
_RECEIPT_SECONDS = 30  # longer than a takeover, so that a sender rides through one


class _Envelope(msgspec.Struct):
    ticket: str
    request: Request = msgspec.field(name="ask")


async def call_coordinator(store: Store, request: Request) -> Reply:
    """What nobody has taken in time is withdrawn, so that it cannot be done long after it was given up."""
    envelope = _Envelope(secrets.token_hex(12), request)
    message, lease = msgspec.msgpack.encode(envelope), store.key(f"{_REQUESTS}:{envelope.ticket}")
    async with store.redis.pipeline(transaction=True) as pipe:
        pipe.set(lease, message, ex=_PATIENCE_SECONDS + 5)
        pipe.rpush(store.key(_REQUESTS), lease)
        pipe.expire(store.key(_REQUESTS), 3 * _PATIENCE_SECONDS)
        await pipe.execute()
    if popped := await store.call("BLPOP", store.key(f"{_REPLY}:{envelope.ticket}"), _PATIENCE_SECONDS):
        return msgspec.msgpack.decode(popped[1], type=Reply)
    if await store.call("DEL", lease):
        raise Unavailable(f"no worker has coordinated for {_PATIENCE_SECONDS} seconds")
    raise Unavailable("the coordinator took this and has not answered, so it may have been done")


async def serve_requests(store: Store, handle: Callable[[Request], Awaitable[Reply]]) -> None:
    async def serve(envelope: _Envelope) -> None:
        reply, where = await handle(envelope.request), store.key(f"{_REPLY}:{envelope.ticket}")
        with suppress(RedisError):
            async with store.redis.pipeline(transaction=True) as pipe:
                pipe.rpush(where, msgspec.msgpack.encode(reply))
                pipe.expire(where, 60)
                await pipe.execute()

    serving: set[asyncio.Task[None]] = set()
    try:
        while True:
            try:
                popped = await store.call("BLPOP", store.key(_REQUESTS), 1)
                if popped and (message := await store.call("GETDEL", popped[1])):
                    task = asyncio.create_task(serve(msgspec.msgpack.decode(message, type=_Envelope)))
                    serving.add(task)
                    task.add_done_callback(serving.discard)
            except (RedisError, msgspec.DecodeError):
                await asyncio.sleep(0.25)
    finally:
        await cancel_and_wait(serving)


async def post_events(
    body: bytes, producer: Producer, store: Store, refuse_if_away: Callable[[], None]
) -> Receipt:
    """Send events, and await their step's receipt. `refuse_if_away` ends the wait by raising."""
    refuse_if_away()
    messages = {}
    pieces = partial(in_pieces, body, MESSAGE_BYTES)
    for line, piece in await gathered(pieces) if len(body) > MESSAGE_BYTES else pieces():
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
    return [("RPUSH", where, msgspec.json.encode(receipt)), ("EXPIRE", where, 2 * _RECEIPT_SECONDS)]


async def _receipt(store: Store, ticket: str, refuse_if_away: Callable[[], None]) -> Receipt:
    for _ in range(_RECEIPT_SECONDS):
        if popped := await store.call("BLPOP", store.key(f"{_RECEIPT}:{ticket}"), 1):
            return msgspec.json.decode(popped[1], type=Receipt)
        refuse_if_away()
    raise Unavailable(f"the events are in Kafka, but were not applied within {_RECEIPT_SECONDS} seconds")
