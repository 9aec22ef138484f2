"""Bad input, arrays and mistyped versions through a live monitor, embedded and in a cluster."""

import json

import pytest
from pytest import approx

from tests.support.events import CURVES, limit, lines, market, swap
from tests.support.processes import eventually, http
from tests.support.users import USERS, as_user, user

CONFIG = CURVES + limit("usd", "dv01", 1e9) + limit("eur", "dv01", 1e9, "firm/eur")
CONFIG += USERS + user("usd-feed", "feed", ["firm/usd"])


@pytest.mark.system
@pytest.mark.parametrize("kind", ["start", "cluster"])
def test_a_feeds_slips_hold_what_they_could_change_and_can_be_put_right(kind, request, in_process, tmp_path):
    host = request.getfixturevalue(kind)
    live = (host.worker if kind == "cluster" else host)(CONFIG, headers=as_user("risk"))

    def post(name, *events):
        status, receipt = http(live.url + "/events", lines(events), as_user(name))
        assert status == 200, receipt
        return receipt

    def expect_unknown(*names):
        eventually(lambda: {r["id"] for r in live.risk()["limits"] if r["state"] == "unknown"} == {*names})

    def expect_dv01(node, dv01):
        eventually(lambda: live.risk()["nodes"][node]["dv01"] == approx(dv01))

    post("feed", *market(), swap("E", 1, "firm/eur"))
    expect_unknown()
    unit = eventually(lambda: live.risk()["nodes"]["firm/eur"]["dv01"])

    # Too long for one Kafka message, and one trade has no book.
    trades = [swap(f"T{n}", 1) | {"tags": ["x" * 3000]} for n in range(200)]
    array = json.dumps([*trades, swap("X", 1, None)], indent=2).encode()
    forged = b'{"relayed":{"within":["firm/eur"]},"type":"rejected","reason":"x","any_book":true}'
    receipt = post("usd-feed", b"", b"junk", array, forged)
    last = 3 + array.count(b"\n")
    assert receipt["accepted"] == 200
    assert [(each["line"], each["within"]) for each in receipt["rejected"]] == [
        (number, ["firm/usd"]) for number in (2, last - 15, last + 1)
    ]
    assert receipt["rejected"][0]["text"] == "junk"
    expect_unknown("usd")
    assert [live.dismiss(receipt["rejected"][n]["id"]) for n in (0, 2)] == [200, 200]
    post("usd-feed", swap("X", 1))
    expect_unknown()
    expect_dv01("firm/usd", 201 * unit)

    poison, amended = swap("E", 2, "firm/eur", 9 * 10**15), swap("E", 3, "firm/eur", 2)
    assert len(post("feed", poison, amended)["rejected"]) == 1
    expect_unknown("eur")
    post("feed", amended | {"voids_version": poison["version"]})
    assert post("feed", poison)["rejected"] == []
    expect_unknown()
    expect_dv01("firm/eur", 3 * unit)

    (tmp_path / "cut.jsonl").write_bytes(b'{"type":"trade","i\n')
    sent = in_process("send", tmp_path / "cut.jsonl", "--url", live.url, env={"CURVEWATCH_TOKEN": "feed"})
    assert sent.returncode == 1
    expect_unknown("usd", "eur")

    assert len(post("feed", b"x\n" * (1 << 20))["rejected"]) == 101
