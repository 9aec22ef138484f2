"""Dealing the shards, against every way in which they could be dealt."""

import random
from itertools import product
from types import SimpleNamespace

from streams.cluster.addresses import Broker
from streams.cluster.kafka.assignor import Assignor, Share, deal
from streams.cluster.kafka.topics import Topics


def is_even(holders, workers, coordinator):
    counts = {worker: holders.count(worker) for worker in workers}
    return max(counts.values()) - 1 <= counts[coordinator] == min(counts.values())


def test_as_workers_come_and_go_the_spread_is_even_and_no_even_one_moves_fewer():
    rng = random.Random(1)
    for shards in range(1, 6):
        shares = {}
        for turn in range(40):
            held = {worker: share for worker, share in shares.items() if rng.random() < 0.75}
            held |= {f"{rng.random()}": Share() for _ in range(rng.randint(not held, 4 - len(held)))}
            shares = deal(held, range(shards), turn)

            (coordinator,) = (worker for worker, share in shares.items() if share.coordinates)
            assert all(worker == coordinator for worker, share in held.items() if share.coordinates)
            numbers, holders = zip(*sorted((n, w) for w in shares for n in shares[w].shards), strict=True)
            assert numbers == tuple(range(shards))
            moves = {
                way: sum(shard not in held[worker].shards for shard, worker in enumerate(way))
                for way in product(held, repeat=shards)
                if is_even(way, held, coordinator)
            }
            assert moves[holders] == min(moves.values())


def test_a_worker_that_wakes_from_a_pause_does_not_depose_its_successor_even_if_that_clock_is_slow():
    before = deal({"paused": Share(1, True, [0]), "other": Share(1, False, [1])}, range(2), now=1000)
    meanwhile = deal({"other": before["other"]}, range(2), now=5)
    after = deal(before | meanwhile, range(2), now=1001)
    assert [(after[name].coordinates, len(after[name].shards)) for name in before] == [(False, 1), (True, 1)]


def test_two_shards_are_split_between_two_workers_and_a_lost_topic_is_given_to_none():
    partitions = {"test.events": {0}, "test.steps": {0, 1}}
    workers = {name: Assignor(Topics(Broker("kafka://127.0.0.1:1"), "test")) for name in "ab"}

    def rebalance(names):
        members = {name: workers[name].metadata(partitions) for name in names}
        given = workers["b"].assign(SimpleNamespace(partitions_for_topic=partitions.get), members)
        for name, assignment in given.items():
            workers[name].on_assignment(assignment.decode(assignment.encode()))
        return [sorted(map(tuple, given[name].partitions())) for name in names]

    rebalance("a")
    assert rebalance("ab") == [[("test.events", 0), ("test.steps", 0)], [("test.steps", 1)]]
    del partitions["test.events"]
    assert rebalance("ab") == [[("test.steps", 0)], [("test.steps", 1)]]
