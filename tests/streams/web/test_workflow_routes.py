import csv
import io
import json
import os
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from openapi_spec_validator import validate

from streams.web.server import ENDPOINTS
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, cancel, limit, lines, market, swap, tick
from tests.support.processes import curvewatch, eventually, http
from tests.support.users import USERS, as_user, user

NASTY = "=cmd|'<img src=x onerror=alert(1)>\"'"
CONFIG = CURVES + DV01_LIMIT + HEDGES + USERS
MAY = {  # from the manual, not from the code: who may do more than read
    "/events": {"feed"},
    "/check": {"trader", "risk"},
    "/breaches/{id}/acknowledge": {"trader", "risk"},
    "/increases": {"trader", "risk"},
    "/increases/{id}/approve": {"risk"},
    "/increases/{id}/refuse": {"risk"},
    "/increases/{id}/end": {"trader", "risk"},
    "/proposals/{id}/accept": {"trader", "risk"},
    "/proposals/{id}/dismiss": {"trader", "risk"},
    "/rejected/{id}/dismiss": {"risk"},
    "/rejected/dismiss": {"risk"},
}


def feed(live, *events, name="feed"):
    return http(live.url + "/events", lines(events), as_user(name))


@pytest.fixture(scope="module")
def shared(start_for_module):
    config = CONFIG + limit("top", "dv01", 1e9, "firm") + limit(NASTY, "dv01", 1, NASTY)
    config += user("usd-trader", "trader", ["firm/usd"]) + user("eur-risk", "risk", ["firm/eur"])
    config += user("usd-feed", "feed", ["firm/usd"])
    live = start_for_module(config, headers=as_user("viewer"))
    feed(live, *market(), swap("T", 150), swap("secret", 5, "firm/eur"), swap("N", 1, NASTY))
    return live


def test_every_route_refuses_no_token_and_the_wrong_role(shared):
    for endpoint in ENDPOINTS:
        url, body = (
            shared.url + endpoint.path.replace("{id}", "x"),
            b"" if endpoint.method == "POST" else None,
        )
        if endpoint.path in ("/", "/console/{name}", "/healthz", "/readyz"):
            assert http(url.replace("{name}", "index.html"))[0] == 200
            continue
        allowed = MAY[endpoint.path] if body is not None else {"viewer", "trader", "risk"}
        assert eventually(lambda url=url, body=body: http(url, body, as_user("nobody"))[0] == 401)
        for role in ("viewer", "trader", "risk", "feed"):
            if role not in allowed or endpoint.path not in ("/stream", "/trades"):
                assert (http(url, body, as_user(role))[0] == 403) == (role not in allowed), (
                    endpoint.path,
                    role,
                )


def test_the_description_is_valid_and_covers_every_route(shared):
    _, description = shared.get("/openapi.json")
    validate(description)
    assert {
        (method.upper(), path) for path, methods in description["paths"].items() for method in methods
    } == {(endpoint.method, endpoint.path) for endpoint in ENDPOINTS}


def test_someone_confined_sees_and_touches_only_their_nodes(shared):
    eventually(lambda: shared.risk()["proposals"], 60)
    for path in (
        "/risk?by_trade=true",
        "/metrics",
        "/audit",
        "/report",
        "/utilisation",
        "/breaches",
        "/trades",
    ):
        status, content = http(shared.url + path, headers=as_user("usd-trader"))
        text = json.dumps(content)
        assert status == 200 and "usd" in text
        assert not [word for word in ("firm/eur", "secret", '"top', "onerror") if word in text], path
    breach = next(held for held in shared.listed("breaches") if held["limit"] == "usd-dv01")
    assert shared.act(f"/breaches/{breach['id']}/acknowledge", "eur-risk", reason="mine")[0] == 403
    assert shared.act(f"/proposals/{shared.listed('proposals')[0]['id']}/accept", "eur-risk")[0] == 403
    assert shared.act("/increases", "usd-trader", limit="top", size=2e9, reason="more")[0] == 403
    for event in (
        tick("UST.PAR.2Y", 0.04),
        swap("X", 1, "firm/eur"),
        swap("secret", 1, version=2),
        cancel("secret"),
        swap("late", 1) | {"time": "2025-03-10T00:00:00Z"},
    ):
        assert feed(shared, swap("own", 0.001), event, name="usd-feed")[0] == 403
    assert feed(shared, swap("own", 0.001), cancel("own"), name="usd-feed")[1]["accepted"] == 2


def test_the_stream_and_the_gamma_map_bring_the_chosen_node_alone_in_full(shared):
    whole, book = shared.risk()["nodes"], "firm/usd/swaps"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for query, chosen in (("", []), (f"?node={book}", [book])):
        request = urllib.request.Request(f"{shared.url}/stream{query}", headers=shared.headers)
        with direct.open(request, timeout=30) as stream:
            nodes = json.loads(stream.readline().removeprefix(b"data:"))["risk"]["nodes"]
        assert [name for name, node in nodes.items() if "delta" in node] == chosen
        assert nodes["firm/usd"]["pv"] == whole["firm/usd"]["pv"]
        assert nodes[book] == (whole[book] if chosen else {"status": "ok", "dv01": whole[book]["dv01"]})
    part = shared.risk("?cross_gamma=true&node=firm")
    assert list(part["nodes"]) == ["firm"]
    assert {row["id"] for row in part["limits"]} == {"usd-dv01", "top"}
    status, refusal = shared.get("/trades?measure=delta&bucket=USD-SOFR.OIS.10")
    assert (status, "did you mean 'USD-SOFR.OIS.10Y'" in refusal["error"]) == (400, True)


def test_a_book_named_with_html_or_a_formula_stays_text(shared):
    page = shared.get("/report?format=html")[1]
    assert "<img" not in page and "&lt;img src=x" in page
    cells = [cell for row in csv.reader(io.StringIO(shared.get("/report?format=csv")[1])) for cell in row]
    assert "'" + NASTY in cells and not [cell for cell in cells if cell.startswith("=")]
    assert shared.metric("curvewatch_breach_acknowledged", node=NASTY, limit=NASTY) == [0]


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/increases", b"x" * 20_000, 413, "over 16 KiB"),
        ("/check", b"x" * (2 << 20), 413, "over 1 MiB"),
        ("/check", b"", 400, "no trade to check"),
        ("/increases", b"[" * 9000, 400, "no JSON object"),
        ("/increases", b'{"limit": "usd-dv01", "sise": 1}', 400, "size"),
        (
            "/increases",
            b'{"limit": "usd-dv01", "size": 2e5, "reason": "x", "by": "risk"}',
            403,
            "cannot act for another",
        ),
        ("/breaches/nope/acknowledge", b"", 404, "no breach"),
        ("/report?date=1999-01-01", None, 404, "no record"),
        ("/audit?after=-1", None, 400, "whole number"),
        ("/trades?measure=delta", None, 400, "needs a bucket"),
        ("/risk?node=firm/ud", None, 404, "no node 'firm/ud'"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_bad_requests_are_refused_clearly(shared, path, body, status, words):
    answered, content = http(shared.url + path, body, as_user("trader"))
    assert (answered, words in content["error"]) == (status, True), content


def test_the_command_line_does_the_same(shared, tmp_path, in_process):
    def run(name, *words):
        return in_process(*words, env={"CURVEWATCH_TOKEN": name, "CURVEWATCH_URL": shared.url})

    (ticket := tmp_path / "ticket.jsonl").write_bytes(lines([swap("U", 1)]))
    checked = curvewatch(
        "check", ticket, "--url", shared.url, env=os.environ | {"CURVEWATCH_TOKEN": "trader"}
    )
    assert (checked.returncode, "usd-dv01 at firm/usd would go from" in checked.stdout) == (1, True)
    asked = json.loads(
        run("risk", "increase", "ask", "top", "--size", "2e9", "--reason", "quarter end", "--json").stdout
    )
    own = run("risk", "increase", "approve", asked["id"])
    assert (own.returncode, "nobody approves their own" in own.stderr) == (2, True)
    assert "approved" in run("risk-two", "increase", "approve", asked["id"]).stdout
    assert "quarter end" in run("viewer", "report").stdout
    assert "usd-dv01" in run("viewer", "breach", "list").stdout


def test_too_many_requests_are_refused_without_touching_other_users(start):
    live = start(CURVES + USERS + "[http]\nrequests_per_second = 1\n")
    assert 429 in [http(live.url + "/session", headers=as_user("viewer"))[0] for _ in range(30)]
    status, session = http(live.url + "/session", headers=as_user("trader"))
    assert session.pop("measures")["gamma"] == {"label": "Gamma", "per": "bp²", "is_loss": False}
    assert (status, session) == (
        200,
        {"user": "trader", "role": "trader", "nodes": None, "clock": "events", "timezone": "UTC"},
    )


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.taken += [(self.headers["Authorization"], body)] * self.server.is_up
        self.send_response(204 if self.server.is_up else 500)
        self.end_headers()

    def log_message(self, *_):
        pass


def test_an_order_reaches_the_webhook_after_its_outage_and_a_restart(start, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        hook.taken, hook.is_up = [], False
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        config = CONFIG + f'[workflow]\norder_webhook = "http://127.0.0.1:{hook.server_port}/orders"\n'
        options = {
            "headers": as_user("trader"),
            "env": os.environ | {"CURVEWATCH_WEBHOOK_TOKEN": "shared-secret"},
        }
        live = start(config, "--data", tmp_path / "data", **options)
        feed(live, *market(), swap("T", 150))
        live.act(f"/breaches/{live.listed('breaches')[0]['id']}/acknowledge", reason="seen")
        (proposal,) = eventually(lambda: live.listed("proposals"), 60)
        _, order = live.act(f"/proposals/{proposal['id']}/accept")
        eventually(lambda: "webhook" in str(live.get("/readyz")[1]["warnings"]))
        before = live.listed("breaches"), live.listed("audit")
        live.kill()
        hook.is_up = True
        live = start(config, "--data", tmp_path / "data", **options)
        eventually(lambda: not live.listed("orders")[0]["awaits_webhook"])
        assert hook.taken == [("Bearer shared-secret", order)]
        assert (live.listed("breaches"), live.listed("audit")) == before
        hook.shutdown()


def test_two_people_on_two_workers_leave_one_outcome_which_outlives_the_coordinator(cluster):
    workers = [cluster.worker(CONFIG, headers=as_user("viewer")) for _ in range(2)]
    cluster.settle()
    feed(workers[0], *market(), swap("T", 150))
    assert [
        http(w.url + "/check", lines([swap("U", -9)]), as_user("trader"))[1]["allowed"] for w in workers
    ] == [True] * 2
    (proposal,) = eventually(lambda: workers[1].listed("proposals"), 60)
    (breach,) = workers[1].listed("breaches")
    _, asked = workers[0].act("/increases", "trader", limit="usd-dv01", size=110_000, reason="a roll")
    races = [
        [f"/breaches/{breach['id']}/acknowledge"] * 2,
        [f"/proposals/{proposal['id']}/accept"] * 2,
        [f"/increases/{asked['id']}/approve", f"/increases/{asked['id']}/refuse"],
    ]
    with ThreadPoolExecutor(2) as pool:
        for paths in races:
            answers = pool.map(
                lambda w, path, name: w.act(path, name, reason="mine"), workers, paths, ["risk", "risk-two"]
            )
            assert sorted(status for status, _ in answers) == [200, 409]
    seen = [
        [worker.listed(things) for things in ("breaches", "increases", "orders", "audit")]
        for worker in workers
    ]
    assert seen[0] == seen[1]
    assert len([entry for entry in seen[0][3] if entry["by"] in ("risk", "risk-two")]) == 3
    cluster.coordinator().stop()
    cluster.settle()
    assert [
        cluster.running[0].listed(things) for things in ("breaches", "increases", "orders", "audit")
    ] == seen[0]
    published = curvewatch("tail", "orders", *cluster.to_broker, "--no-follow", "--json").stdout.splitlines()
    assert [json.loads(line)["trades"] for line in published] == [proposal["trades"]]
