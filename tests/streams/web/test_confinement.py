"""Two desks, of which one is told nothing of the other, and loses nothing behind it."""

import json
import re
import urllib.request

import pytest
from msgspec.structs import replace

from streams.events.outputs import Rejection, as_json
from streams.events.report import Caution, FeedReport
from streams.events.workflow import DecideProposal
from streams.web.confine import confined, of_node
from streams.web.server import ENDPOINTS
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, cancel, limit, lines, market, settings, swap
from tests.support.processes import eventually, http
from tests.support.users import USERS, as_user, user
from tests.support.workflow import WorkflowDriver, at

OTHER = "firm/zebra"
DESKS = (
    CURVES
    + DV01_LIMIT
    + limit("zebra-dv01", "dv01", 100_000, OTHER)
    + limit("summit", "dv01", 50_000, "firm")
)
DESKS += limit("zebra-wide", "dv01", 150_000, OTHER) + HEDGES + HEDGES.replace("firm/usd", OTHER)
CONFIG = DESKS + USERS + user("usd", "risk", ["firm/usd"]) + "[http]\nrequests_per_second = 10000\n"
USD = ("firm/usd",)


@pytest.fixture(params=["embedded", "cluster"])
def live(request, start):
    if request.param == "embedded":
        return start(CONFIG, headers=as_user("risk"))
    cluster = request.getfixturevalue("cluster")
    worker = cluster.worker(CONFIG, headers=as_user("risk"))
    cluster.settle()
    return worker


def feed(live, *events):
    status, receipt = http(live.url + "/events", lines(events), as_user("feed"))
    assert status == 200, receipt
    return receipt


def read(live, path, name="usd"):
    if not path.startswith("/stream"):
        return http(live.url + path, headers=name and as_user(name))[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(live.url + path, headers=as_user(name)), timeout=30) as stream:
        return json.loads(stream.readline().removeprefix(b"data:"))


def proposal_for(live, node, assuming=0):
    def find():
        found = (held for held in live.listed("proposals") if held["node"] == node)
        return next((held for held in found if len(held["details"]["assumes"]) == assuming), None)

    return eventually(find, 60)


def test_no_route_tells_of_the_other_desk_and_its_records_hide_none_of_ours(live, in_process):
    def run(*words, name="usd"):
        return in_process(*words, env={"CURVEWATCH_TOKEN": name, "CURVEWATCH_URL": live.url})

    feed(live, *market(), swap("ours", 150))
    feed(live, cancel("ours"))
    _, asked = live.act("/increases", "usd", limit="usd-dv01", size=2e5, reason="ours")
    live.act(f"/increases/{asked['id']}/end", "usd")
    feed(live, *(swap(f"bad-{n}", 1, rate=4) for n in range(3)))
    for n in range(1, 52):
        feed(
            live,
            swap("zebra-swap", 1 + 300 * (n % 2), OTHER, n),
            swap(f"zebra-{n}", 1, OTHER, rate=4),
            cancel(f"zebra-{n}"),
        )
        _, theirs = live.act("/increases", limit="zebra-dv01", size=2e5, reason="zebra")
        live.act(f"/increases/{theirs['id']}/end")
    receipt = feed(live, *(swap(f"zebra-bad-{n}", 1, OTHER, rate=4) for n in range(210)))

    first, _, third = read(live, "/rejected")["rejected"]
    assert (
        live.act("/rejected/dismiss", "usd", ids=[first["id"], receipt["rejected"][0]["id"]], reason="x")[0]
        == 403
    )
    for fields in ({"reason": "x"}, {"up_to": 1}, {"ids": ["x"] * 501, "reason": "x"}):
        assert live.act("/rejected/dismiss", "usd", **fields)[0] == 400
    assert run("rejected", "dismiss", first["id"], "--reason", "a test").stdout == "Dismissed 1.\n"
    feed(live, swap(third["trade"], 1))
    assert run("rejected", "dismiss", "--up-to", 999, "--reason", "a test").stdout == "Dismissed 1.\n"
    assert re.findall(r"dismissed by usd|corrected|open", run("rejected", "list").stdout) == [
        *["dismissed by usd"] * 2,
        "corrected",
    ]
    last = receipt["rejected"][-1]["number"]
    assert len(live.act("/rejected/dismiss", up_to=last - 1, reason="zebra")[1]["dismissed"]) == 209
    assert live.act("/rejected/dismiss", up_to=last, reason="zebra")[1] == {
        "dismissed": [receipt["rejected"][-1]["id"]]
    }

    (closed,) = read(live, "/breaches")["breaches"]
    assert closed["closed"] and closed["id"] not in str(live.listed("breaches"))
    assert "usd: seen late" in run("breach", "acknowledge", closed["id"], "--reason", "seen late").stdout
    assert [held["id"] for held in read(live, "/increases")["increases"]] == [asked["id"]]

    proposal = proposal_for(live, OTHER)
    _, order = live.act(f"/proposals/{proposal['id']}/accept")
    feed(live, swap("ours", 400, version=3))
    assert "zebra" in proposal_for(live, "firm/usd", 1)["details"]["why"]
    live.config.write_text(CONFIG + limit("zebra-dv01", "dv01", 1, OTHER))
    eventually(lambda: "zebra" in str(live.get("/readyz")[1]["warnings"]))

    frame, audit = read(live, "/stream"), read(live, "/audit")
    risk, workflow = frame["risk"], frame["risk"]["workflow"]
    assert (
        len(frame["warnings"]),
        len(risk["proposals"]),
        len(risk["rejected"]),
        risk["counts"]["rejected"],
    ) == (1, 1, 3, 3)
    assert [len(workflow[name]) for name in ("breaches", "increases", "orders")] == [2, 1, 0]
    assert workflow["audit_entries"] == audit["total"] == len(audit["entries"])
    assert read(live, f"/audit?skip={audit['total'] - 2}")["entries"] == audit["entries"][-2:]

    paths = [each.path for each in ENDPOINTS if each.method == "GET" and each.roles and "{" not in each.path]
    paths += [
        "/readyz",
        "/risk?by_trade=true",
        "/risk?node=firm/usd",
        "/stream?node=firm",
        "/report?format=csv",
    ]
    answers = {path: read(live, path) for path in paths} | {"no token": read(live, "/readyz", None)}
    ids = [order["id"], proposal["id"], theirs["id"], receipt["rejected"][-1]["id"]]
    for each in (each for each in ENDPOINTS if each.method == "POST" and "{id}" in each.path):
        answers[each.path] = [live.act(each.path.replace("{id}", key), "usd", reason="x") for key in ids]
        assert 200 not in [status for status, _ in answers[each.path]]
    answers["/check"] = http(live.url + "/check", lines([swap("U", 1)]), as_user("usd"))
    assert [path for path, answer in answers.items() if "zebra" in str(answer)] == []
    assert not [word for word in ("summit", order["id"]) if word in str(answers["/proposals"])]


def test_a_proposal_keeps_the_doubt_of_a_higher_limit_but_not_its_words():
    driver = WorkflowDriver(DESKS.replace("zebra", "aardvark"))
    driver.send(*at(0), swap("ours", 200), swap("theirs", 300, "firm/aardvark"))
    driver.act(DecideProposal(driver.proposals[0].id, "accept"))
    driver.send(swap("aardvark-bad", 1, "firm/aardvark", rate=4))
    whole = driver.session.replay.report()
    (seen,) = as_json(confined(whole, USD).proposals)
    assert "aardvark" in str(whole.proposals[-1]) and not re.search("aardvark|summit", str(seen))
    assert (seen["status"], seen["reasons"]) == (
        "incomplete",
        ["a limit higher up rests on incomplete inputs"],
    )


def test_rejections_feeds_and_cautions_go_by_the_nodes_that_they_are_about():
    driver = WorkflowDriver(DESKS)
    driver.send(*at(0))
    junk = Rejection(
        id="", time=None, number=1, source="", line=1, reason="", text="", open=True, any_book=True
    )
    senders = {"anyone": None, "ours": ("firm/usd/swaps",), "wider": ("firm",), "theirs": (OTHER,)}
    report = replace(
        driver.session.replay.report(),
        rejected=[replace(junk, id=name, within=within) for name, within in senders.items()],
        feeds={
            name: FeedReport("ok", nodes and [*nodes, OTHER], None, None) for name, nodes in senders.items()
        },
        cautions=[Caution(node, "") for node in (None, OTHER, "firm/usd")],
    )
    seen = confined(report, USD)
    assert ([item.id for item in seen.rejected], seen.cautions) == (["ours"], [Caution("firm/usd", "")])
    assert {name: held.nodes for name, held in seen.feeds.items()} == {
        "anyone": None,
        "ours": ["firm/usd/swaps"],
        "wider": ["firm/usd"],
    }
    (own,) = confined(
        replace(report, rejected=[replace(junk, any_book=False, books=USD, within=(*USD, OTHER))]), USD
    ).rejected
    assert own.within is None
    assert [item.id for item in of_node(report, "firm/usd").rejected] == ["anyone", "ours", "wider"]


def test_a_limit_that_moves_between_desks_tells_neither_of_the_other():
    driver = WorkflowDriver(CURVES + limit("moved", "dv01", 1, OTHER))
    driver.send(*at(0))
    driver.engine.use_limits(settings(CURVES + limit("moved", "dv01", 2)))
    driver.send()
    (entry,) = driver.engine.audit.after(0, USD)
    assert (entry.action, "zebra" in str(entry)) == ("limit_added", False)
