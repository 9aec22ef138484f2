"""Random faults on a real cluster under a steady stream, for as long as asked: `make soak MINUTES=20`."""

import argparse
import random
import shutil
import signal
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from tests.support.multi_day_traffic import CONFIG, MultiDayTraffic
from tests.support.processes import curvewatch, eventually
from tests.support.servers import Cluster, frozen

# After 10 seconds every worker leaves the group at once. Tansu can then keep one that left as the group's
# leader, and no worker ever joins again.
REDIS_AWAY_SECONDS = 8


def kill_coordinator(cluster, rng, stream):
    cluster.coordinator().kill()


def kill_worker(cluster, rng, stream):
    rng.choice(cluster.running).kill()


def stop_worker(cluster, rng, stream):
    assert rng.choice(cluster.running).stop() == 0


def pause_worker(cluster, rng, stream):
    with frozen(rng.choice(cluster.running).process):
        time.sleep(rng.uniform(1, 15))


def restart_redis(cluster, rng, stream):
    cluster.redis.kill()
    time.sleep(rng.uniform(0, REDIS_AWAY_SECONDS))
    cluster.redis.start()


def freeze_redis(cluster, rng, stream):
    with frozen(cluster.redis.process):
        time.sleep(rng.uniform(1, REDIS_AWAY_SECONDS))


def empty_redis(cluster, rng, stream):
    with stream.acts_in_kafka():
        cluster.command("FLUSHALL")
    time.sleep(rng.uniform(0, 3))
    rebuilt = curvewatch("rebuild", *cluster.to_both)
    assert rebuilt.returncode == 0, rebuilt.stderr


def freeze_broker(cluster, rng, stream):
    with frozen(cluster.broker.process):
        time.sleep(rng.uniform(1, 20))


def add_worker(cluster, rng, stream):
    cluster.worker(CONFIG)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    rng, folder, took = random.Random(options.seed), Path(tempfile.mkdtemp(prefix="soak-")), defaultdict(list)
    print(f"Logs are in {folder}")
    with closing(Cluster(folder, shutil.which("redis-server"))) as cluster:
        faults = [
            kill_coordinator,
            kill_worker,
            stop_worker,
            pause_worker,
            restart_redis,
            freeze_redis,
            empty_redis,
        ]
        faults += [freeze_broker] if cluster.broker else []
        for _ in range(2):
            cluster.worker(CONFIG)
        cluster.settle()
        began = time.monotonic()
        with MultiDayTraffic(cluster, options.seed) as stream:
            eventually(lambda: stream.requests > 50)  # so that there is an archive to rebuild from
            while time.monotonic() - began < 60 * options.minutes:
                room = [add_worker] if len(cluster.running) < 3 else []
                fault = add_worker if len(cluster.running) < 2 else rng.choice(faults + room)
                fault(cluster, rng, stream)
                took[fault.__name__].append(stream.flows_again())
                at = time.monotonic() - began
                print(
                    f"{at:5.0f} s  {fault.__name__:17} whole again after {took[fault.__name__][-1]:.1f} s",
                    flush=True,
                )
                assert stream.faults == []
                stream.compare()
                time.sleep(rng.uniform(0, 4))
        audited = stream.check()
        died = [worker for worker in cluster.workers if worker.process.returncode not in (None, 0, -9)]
        assert not died, died[0].log
    events, acts = len(stream.acknowledged), list(stream.acts.values())
    print(
        f"\n{events:,} events over {stream.dates} dates were acknowledged, and the risk equals the replay's."
    )
    print(
        f"{acts.count(200):,} acts of {len(acts):,} were acknowledged, and each is in the audit trail once:"
    )
    print(", ".join(f"{count} {action}" for action, count in sorted(audited.items())), end=".\n\n")
    print("| fault | times | median recovery | longest |\n|---|---|---|---|")
    for name, seconds in sorted(took.items()):
        row = (
            name.replace("_", " ").replace("redis", "Redis"),
            len(seconds),
            f"{statistics.median(seconds):.1f} s",
            f"{max(seconds):.1f} s",
        )
        print("| " + " | ".join(map(str, row)) + " |")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
