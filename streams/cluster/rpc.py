"""Commands and queries from any worker to the coordinator, through a list in Redis.

They do not go through Kafka, where anyone who may send events could then approve in another's name.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress

import msgspec
from redis.exceptions import RedisError

from streams.runtime.health import Unavailable
from streams.runtime.requests import Outcome, Request
from streams.runtime.store import Store
from streams.runtime.tasks import cancel_and_wait

_REQUESTS, _REPLY = "asks", "reply"
_PATIENCE_SECONDS = 20  # longer than a takeover


class _Envelope(msgspec.Struct):
    ticket: str
    request: Request = msgspec.field(name="ask")


async def call_coordinator(store: Store, request: Request) -> Outcome:
    """What nobody has taken in time is withdrawn, so that it cannot be done long after it was given up."""
    envelope = _Envelope(secrets.token_hex(12), request)
    message, lease = msgspec.msgpack.encode(envelope), store.key(f"{_REQUESTS}:{envelope.ticket}")
    async with store.redis.pipeline(transaction=True) as pipe:
        pipe.set(lease, message, ex=_PATIENCE_SECONDS + 5)
        pipe.rpush(store.key(_REQUESTS), lease)
        pipe.expire(store.key(_REQUESTS), 3 * _PATIENCE_SECONDS)
        await pipe.execute()
    if popped := await store.call("BLPOP", store.key(f"{_REPLY}:{envelope.ticket}"), _PATIENCE_SECONDS):
        return msgspec.msgpack.decode(popped[1], type=Outcome)
    if await store.call("DEL", lease):
        raise Unavailable(f"no worker has coordinated for {_PATIENCE_SECONDS} seconds")
    raise Unavailable("the coordinator took this and has not answered, so it may have been done")


async def serve_requests(store: Store, handle: Callable[[Request], Awaitable[Outcome]]) -> None:
    async def serve(envelope: _Envelope) -> None:
        outcome, where = await handle(envelope.request), store.key(f"{_REPLY}:{envelope.ticket}")
        with suppress(RedisError):
            async with store.redis.pipeline(transaction=True) as pipe:
                pipe.rpush(where, msgspec.msgpack.encode(outcome))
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
