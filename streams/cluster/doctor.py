"""Checks on a cluster's broker, topics and Redis, each with its remedy."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, Literal, NamedTuple

from kafka import KafkaAdminClient
from redis.exceptions import RedisError, ResponseError

from streams.cluster import membership
from streams.cluster.addresses import RedisAddress
from streams.cluster.kafka.archive import EMPTIED, has_archive
from streams.cluster.kafka.topics import BATCH_BYTES, SETTINGS, Topics
from streams.config.settings import Settings
from streams.errors import InputError
from streams.runtime.store import Store

_OLDEST_REDIS = (7, 0)  # before it, a command could not have the million arguments of a large date roll


class Finding(NamedTuple):
    """The outcome of one check."""

    level: Literal["ok", "warning", "problem"]
    subject: str
    message: str


def check_settings(settings: Settings) -> Iterator[Finding]:
    config = settings.config
    yield Finding("ok", "configuration", f"{len(settings.quotes)} quotes and {len(config.limits)} limits")
    warning = partial(Finding, "warning", "configuration")
    if not config.limits:
        yield warning("there are no limits, so nothing is checked; add [[limits]]")
    if unhedged := sorted({limit.node for limit in config.limits if not settings.hedge_rule(limit.node)}):
        yield warning(f"a breach at {', '.join(unhedged)} gets no proposal; add [[hedges]]")


def check_broker(topics: Topics) -> Iterator[Finding]:
    try:
        with topics.client(KafkaAdminClient) as admin:
            brokers, found = len(admin.describe_cluster()["brokers"]), topics.partitions(admin)
            settings = topics.settings(admin, found)
    except InputError as error:
        yield Finding("problem", "broker", str(error))
        return
    yield Finding("ok", "broker", f"{topics.broker.url} answers; brokers: {brokers}")
    if topics.broker.username and not topics.broker.tls:
        yield Finding("warning", "broker", "SASL is used without TLS; use kafka+tls://")
    if missing := [topics[role] for role in SETTINGS if role not in found]:
        yield Finding("warning", "topics", f"missing: {', '.join(missing)}; the first worker creates them")
    for role, partitions in found.items():
        faults = list(_topic_faults(topics, role, partitions, settings[role]))
        yield from (Finding("problem", "topics", fault) for fault in faults)
        for risk in _topic_risks(role, brokers, len(partitions[0]["replica_nodes"]), settings[role]):
            yield Finding("warning", "topics", f"topic {topics[role]} {risk}")
        if not faults:
            yield Finding("ok", "topics", f"{topics[role]}; partitions: {len(partitions)}")


def _topic_faults(
    topics: Topics, role: str, partitions: list[dict[str, Any]], settings: dict[str, str]
) -> Iterator[str]:
    name = topics[role]
    if role in ("events", "state") and len(partitions) != 1:
        yield topics.order_fault(role, len(partitions))
    if fault := topics.policy_fault(role, settings):
        yield fault
    if int(settings.get("max.message.bytes") or BATCH_BYTES) < 1_000_000:
        yield f"topic {name} takes only small messages; set its max.message.bytes to {BATCH_BYTES} or more"
    if any(partition["leader_id"] < 0 for partition in partitions):
        yield f"topic {name} has a partition with no leader; bring its broker back"


def _topic_risks(role: str, brokers: int, replicas: int, settings: dict[str, str]) -> Iterator[str]:
    if not settings:
        yield "does not show its settings; allow this user DescribeConfigs"
    if brokers > 1 and replicas < 2:
        yield "has one replica; add more, or one broker can lose it"
    if replicas > 2 and settings.get("min.insync.replicas") == "1":
        yield "may acknowledge what only one broker has; set its min.insync.replicas to 2"
    if settings.get("unclean.leader.election.enable") == "true":
        yield "may lose acknowledged writes; set its unclean.leader.election.enable to false"
    if role == "events" and settings.get("message.timestamp.type") == "CreateTime":
        yield "dates events by each sender's clock; set its message.timestamp.type to LogAppendTime"


async def check_redis(
    address: RedisAddress, cluster: str, settings: Settings | None, topics: Topics | None
) -> list[Finding]:
    store = Store(address.connect(), cluster)
    try:
        async with asyncio.timeout(15):
            return [*await _server(store, address.url), *await _stored_state(store, settings, topics)]
    except (RedisError, TimeoutError) as error:
        if cause := store.lack_of_room(error):
            return [Finding("problem", "redis", cause)]
        remedy = "check the address, CURVEWATCH_REDIS_PASSWORD, and for TLS rediss:// and the CA file"
        return [Finding("problem", "redis", f"{address.url} failed ({str(error) or 'no answer'}); {remedy}")]
    except InputError as error:
        return [Finding("problem", "redis", str(error))]
    finally:
        await store.redis.aclose()


async def _server(store: Store, url: str) -> list[Finding]:
    await store.call("PING")
    try:
        await store.call("EVAL", "return 1", 0)
    except ResponseError as error:
        return [Finding("problem", "redis", f"scripts are refused ({error}); allow this user EVAL")]
    try:
        info = await store.redis.info()
    except ResponseError:
        return [Finding("warning", "redis", f"{url} answers, but this user may not run INFO to check it")]
    version = str(info["redis_version"])
    is_old = tuple(map(int, version.split(".")[:2])) < _OLDEST_REDIS
    may_evict, syncs = info.get("maxmemory_policy") != "noeviction", True
    with suppress(ResponseError):  # hosted servers often refuse CONFIG
        syncs = (await store.redis.config_get("appendfsync")).get("appendfsync", "always") == "always"
    share = info["used_memory"] / (info.get("maxmemory") or inf)
    faults = {
        "it is full, and refuses events; raise maxmemory": share >= 1,
        f"version {version} is too old; use 7.0 or later": is_old,
        "it may evict trades; set maxmemory-policy to noeviction": may_evict,
        "it is a replica; give the primary's address": info.get("role") != "master",
        "Redis Cluster is not supported; use a single primary": bool(info.get("cluster_enabled")),
    }
    risks = {
        "a restart may empty it; set appendonly to yes": not info.get("aof_enabled"),
        "a crash may undo the last approvals and orders; set appendfsync to always": not syncs,
        "it is nearly full, and will refuse events; raise maxmemory": 0.9 < share < 1,
    }
    return [
        Finding("ok", "redis", f"{url} answers; version {version}"),
        *(Finding("problem", "redis", fault) for fault, holds in faults.items() if holds),
        *(Finding("warning", "redis", risk) for risk, holds in risks.items() if holds),
    ]


async def _stored_state(store: Store, settings: Settings | None, topics: Topics | None) -> list[Finding]:
    if await store.exists():
        trades = await store.call("HLEN", store.key("trades"))
        findings = [Finding("ok", "state", f"{trades:,} trades and cancels are on record")]
    elif topics is not None and await asyncio.to_thread(has_archive, topics):
        findings = [Finding("problem", "state", EMPTIED)]
    else:
        findings = [Finding("ok", "state", "there is none yet")]
    warning = partial(Finding, "warning", "workers")
    alive, _ = await membership.members(store)
    issues = [*membership.reload_issues(alive), membership.mismatch(alive)]
    findings += [Finding("problem", "workers", issue.reason) for issue in issues if issue]
    for name, member in alive.items():
        role = "coordinates, and holds" if member.coordinates else "holds"
        findings.append(Finding("ok", "workers", f"{name} {role} shards {member.shards}"))
        if settings and (keys := membership.differing(settings.digests(), member.digests)):
            findings.append(warning(f"{name} runs with other {', '.join(keys)} than this file"))
    if not alive:
        findings.append(warning("none is running; start `curvewatch run --broker … --redis …`"))
    return findings
