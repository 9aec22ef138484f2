"""A good stream is corrupted at random, once a day, and compared with the clean one after every minute."""

import random
from collections import Counter

import pytest

from tests.support import slips
from tests.support.events import Session, day, line
from tests.support.slips import CONFIG, DAYS, MINUTES, SLIPS, GoodStream, is_a

MATERIAL = 0.02  # of a limit
MATERIAL_PV = 200_000  # the book's value moves about that much in the two minutes that a quote may be silent


class Replayed:
    def __init__(self):
        self.session = Session(CONFIG)
        self.send, self.risk = self.session.send, self.session.risk

    def dismiss(self, rejection_id):
        rejections = self.session.replay.engine.rejections
        rejections.dismiss(rejections.get(rejection_id), "risk")


def assert_doubted_if_moved(ours, clean, slip, *, with_loss):
    """Gives whether anything was doubted. For files, a date that may be mistyped draws only a caution."""
    if any("valuation date" in caution["text"] for caution in ours["cautions"]):
        return True
    for row, true in zip(ours["limits"], clean["limits"], strict=True):
        if true["value"] is not None and row["status"] == "ok" and (with_loss or row["id"] != "loss"):
            # A bucket may take up 5% of its limit from an absent quote before it is stale.
            share = 0.05 if row["bucket"] and ours["absent"] else MATERIAL
            assert abs(row["value"] - true["value"]) <= share * row["max"], (slip, row, true)
    for name, true in clean["nodes"].items():
        if (node := ours["nodes"][name])["status"] == "ok":
            assert abs(node["pv"] - true["pv"]) <= MATERIAL_PV, (slip, name)
    return any(node["status"] != "ok" for node in ours["nodes"].values())


def assert_agree(ours, clean, slip, *, with_loss):
    for row, true in zip(ours["limits"], clean["limits"], strict=True):
        if with_loss or row["id"] != "loss":
            assert (row["status"], row["reasons"]) == ("ok", []), (slip, row)
            assert row["value"] == pytest.approx(true["value"], abs=1e-3), (slip, row)
    assert {name: node["pv"] for name, node in ours["nodes"].items()} == pytest.approx(
        {name: node["pv"] for name, node in clean["nodes"].items()}, abs=1e-3
    ), slip


def run(monitor, seed, days):
    rng, stream, clean, doubted = random.Random(seed), GoodStream(seed), Session(CONFIG), Counter()
    opening = [*stream.start(), *(event for events in stream.minutes(0) for event in events)]
    for each in (monitor, clean):
        each.send(*opening)
    for number in range(1, days + 1):
        good, slip = stream.minutes(number), SLIPS[number % len(SLIPS)]
        slip(rng, bad := [list(events) for events in good])
        about = (
            seed,
            number,
            slip.__name__,
            [e for ours, theirs in zip(bad, good, strict=True) for e in ours if e not in theirs],
        )
        dealt = [
            [[line(e) for e in events if is_a(e, "trade", "cancel")] for events in each]
            for each in (good, bad)
        ]
        # A trade counts in the day's loss from its booking, so one that is booked late counts for less.
        with_loss = dealt[0] == dealt[1] and good[0][0] in bad[0]
        for ours, theirs in zip(bad, good, strict=True):
            monitor.send(*ours)
            clean.send(*theirs)
            doubted[slip] += assert_doubted_if_moved(monitor.risk(), clean.risk(), about, with_loss=with_loss)

        # The day is sent again, each trade in a higher version, and what is still open is dismissed.
        today, sent = DAYS[number], [event for events in good for event in events]
        again = [day(str(today)), *(event for event in sent if is_a(event, "fixing")), *stream.restated()]
        again += [
            *stream.market(today, MINUTES),
            *stream.market(today, MINUTES + 1),
            slips.beat(today, MINUTES + 1),
        ]
        for each in (monitor, clean):
            each.send(*again)
        for rejection in monitor.risk()["rejected"]:
            if rejection["open"]:
                monitor.dismiss(rejection["id"])
        monitor.send(slips.beat(today, MINUTES + 1))
        # Nor is the value at which a trade was booked put right afterwards, if the quotes were in doubt.
        assert_agree(monitor.risk(), clean.risk(), about, with_loss=not any(dealt[0]))
    return doubted


@pytest.mark.parametrize("seed", range(2))
def test_in_replay_no_figure_that_a_slip_has_moved_is_ok(seed):
    assert sum(run(Replayed(), seed, 21).values()) > 10


def test_live_no_figure_that_a_slip_has_moved_is_ok(start):
    assert sum(run(start(CONFIG), 100, 14).values()) > 10
