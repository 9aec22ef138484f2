"""The soak's stream: the same traffic through many dates, under VaR, while people act on its breaches."""

import json
import random
import threading
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, time, timedelta

from tests.support import history, quantlib, traffic
from tests.support.events import DV01_LIMIT, HEDGES, Session, fixing, limit, line, market, swap
from tests.support.processes import eventually, http

CONFIG = traffic.CONFIG + DV01_LIMIT + HEDGES + history.VAR + history.STRESS
CONFIG += limit("count-var", "var", 1e12, node="firm/count")

_REQUESTS_A_DATE = 100  # many, so that a late repeat of one `day` never follows the next
_REQUESTS_A_SWING = 15


class MultiDayTraffic(traffic.Traffic):
    """Ticks carry times, so a late repeat of one is dropped. An act is sent once, with its own reason."""

    def __init__(self, cluster, seed):
        super().__init__(cluster, seed)
        self.today, self.dates, self.acts = history.TODAY, 1, {}  # the status of each act, by its reason
        self._choices, self._acting = random.Random(seed), threading.Lock()
        self._replay, self._replayed = Session(CONFIG), 0
        self._dismissed = set()
        self._threads.append(threading.Thread(target=self._work, daemon=True))

    @contextmanager
    def acts_in_kafka(self):
        """None is made meanwhile. A rebuild is known to lose those that the state topic does not have yet."""
        command, key = self._cluster.command, f"{self._cluster.name}:"
        with self._acting:
            seconds, microseconds = command("TIME")
            now = 1000 * seconds + microseconds // 1000
            eventually(
                lambda: not command("XRANGE", key + "journal", "-", now) and command("GET", key + "archived"),
                what="the state topic catching up",
            )
            yield

    def compare(self):
        """Hold the stream, until every node equals the replay's: risk, VaR, stress and the day's P&L."""
        with self._sending:
            self._same_as_replay(self._cluster.running[0], "nodes")

    def check(self):
        self._cluster.settle()
        worker = self._cluster.coordinator()
        for increase in worker.listed("increases"):
            if increase["status"] == "approved":
                assert self._act(f"/increases/{increase['id']}/end", "risk") == 200
        super().check()

        trail = []
        while page := worker.get(f"/audit?after={len(trail)}")[1]["entries"]:
            trail += page
        assert [entry["number"] for entry in trail] == list(range(1, len(trail) + 1))
        by_people = Counter(entry["text"].rpartition(": ")[2] for entry in trail if entry["by"])
        for reason, status in self.acts.items():
            allowed = {200: [1], 503: [0, 1], None: [0, 1], 404: [0], 409: [0]}.get(status, [])
            assert by_people[reason] in allowed, (
                f"{reason} got {status}, and is audited {by_people[reason]} times"
            )
        return Counter(entry["action"] for entry in trail if entry["by"])

    def _replays(self):
        """Each date's ticks are given the time of its last, or every one would be a step."""
        events, self._replayed = self.acknowledged[self._replayed :], len(self.acknowledged)
        last = {event["time"][:10]: event["time"] for event in events if "time" in event}
        self._replay.send(*(e | {"time": last[e["time"][:10]]} if "time" in e else e for e in events))
        return self._replay.risk()

    def _opening(self):
        return [*history.as_closes(history.closes()), *market()]

    def _request(self, n):
        events = self._timed(super()._request(n), n)
        if n % _REQUESTS_A_SWING == 0:
            events.append(swap("swing", 1 if n // _REQUESTS_A_SWING % 2 else 150, version=n + 1))
        if n % _REQUESTS_A_DATE == _REQUESTS_A_DATE - 1:  # in the middle of a message, which makes two steps
            events.append(fixing(self.today))
            self.today = quantlib.from_ql(quantlib.SOFR.adjust(quantlib.to_ql(self.today) + 1))
            self.dates += 1
            events += self._timed(market(str(self.today), self._random.uniform(0, 0.001)), n)
        return events

    def _timed(self, events, n):
        now = datetime.combine(self.today, time(14), UTC) + timedelta(milliseconds=n)
        return [event | {"time": now.isoformat()} if event["type"] == "tick" else event for event in events]

    def _work(self):
        while not self._stop.wait(0.2):
            with self._acting:
                self._choices.choice([self._acknowledge, self._increase, self._decide, self._dismiss])()

    def _acknowledge(self):
        for breach in self._listed("breaches"):
            if not breach["closed"] and not breach["acknowledged"]:
                self._act(f"/breaches/{breach['id']}/acknowledge", "trader")

    def _increase(self):
        by_status = {
            increase["status"]: f"/increases/{increase['id']}" for increase in self._listed("increases")
        }
        if "approved" in by_status:
            self._act(f"{by_status['approved']}/end", "trader")
        elif "requested" in by_status:
            self._act(f"{by_status['requested']}/{self._choices.choice(['approve', 'refuse'])}", "risk")
        else:
            self._act("/increases", "trader", limit="firm-dv01", size=2e9)

    def _decide(self):
        for proposal in self._listed("proposals"):
            self._act(f"/proposals/{proposal['id']}/{self._choices.choice(['accept', 'dismiss'])}", "trader")

    def _dismiss(self):
        """Each only once, since a second dismissal is acknowledged and does nothing."""
        held = {rejection["id"] for rejection in self._listed("rejected", "/risk") if rejection["open"]}
        if not (untried := held - self._dismissed):
            self._call("/events", line(swap(f"bad {len(self.acts)}", 1, "elsewhere", rate=4)))
        for rejection in untried:
            self._act(f"/rejected/{rejection}/dismiss", "risk")
        self._dismissed |= untried

    def _listed(self, things, path=None):
        status, content = self._call(path or f"/{things}")
        return content[things] if status == 200 else []

    def _act(self, path, by, **fields):
        reason = f"act {len(self.acts)}"
        self.acts[reason], _ = self._call(path, json.dumps(fields | {"by": by, "reason": reason}).encode())
        return self.acts[reason]

    def _call(self, path, body=None):
        return http(self._choices.choice(self._cluster.running).url + path, body, timeout=5)
