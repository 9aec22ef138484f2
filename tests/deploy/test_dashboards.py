"""The dashboards' queries, on a real Prometheus that scrapes the simulated desks."""

import os
from math import isnan

from tests.deploy.stack import DEPLOY, load, panels, run_script
from tests.support.processes import COMMAND, ROOT, eventually, free_port, http
from tests.support.servers import listens, tansu

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
QUERIES = [(panel["title"], target) for panel in panels() for target in panel["targets"]]


def wait_for_data_in_every_panel(prometheus):
    empty = list(QUERIES)

    def filled():
        empty[:] = [(title, target) for title, target in empty if all(map(isnan, prometheus.shown(target)))]
        return not empty

    try:
        eventually(filled, 60)
    except AssertionError as error:
        raise AssertionError(f"no data in {[title for title, _ in empty]}") from error
    assert prometheus.rule_errors() == {}


def numbers_now(prometheus):
    """By panel, without the panels that have none."""
    found = {}
    for title, target in QUERIES:
        if numbers := {value for value in prometheus.shown(target | {"instant": True}) if not isnan(value)}:
            found[title] = found.get(title, set()) | numbers
    return found


def test_the_committed_dashboards_are_current(tmp_path):
    run_script("grafana/generate.py", tmp_path)
    made, committed = (
        {path.name: path.read_text() for path in folder.iterdir()}
        for folder in (tmp_path, DEPLOY / "grafana/dashboards")
    )
    assert made == committed, "run deploy/grafana/generate.py"


def test_no_panel_draws_what_is_unknown_as_well():
    for panel in panels():
        style = panel["fieldConfig"]["defaults"]
        assert style["noValue"] == "UNKNOWN"
        if panel["type"] == "timeseries":
            assert style["custom"]["spanNulls"] is False
        else:
            unknown = {"match": "null+nan", "result": {"text": "UNKNOWN", "color": "purple"}}
            assert style["mappings"][0]["options"] == unknown
        if panel["type"] == "stat":
            assert all(target["instant"] for target in panel["targets"])
            assert style["thresholds"]["steps"][0]["color"] == "purple"


def test_every_panel_has_data_from_the_demo_and_none_looks_well_once_it_dies(stack):
    address = f"127.0.0.1:{free_port()}"
    demo = stack.spawn("demo", *COMMAND, "demo", "--listen", address, env=ENVIRONMENT)
    stack.callback(demo.wait, 30)
    stack.callback(demo.terminate)
    prometheus = stack.prometheus([address])
    wait_for_data_in_every_panel(prometheus)

    demo.terminate()
    demo.wait(30)
    eventually(lambda: prometheus.values("min(node:curvewatch_status:code)") == [2], what="incomplete nodes")
    eventually(
        lambda: prometheus.values("up") == [0] and not prometheus.values("instance:curvewatch_standing")
    )
    eventually(lambda: not prometheus.values("curve:curvewatch_status:code == 0"), what="unknown curves")
    shown = numbers_now(prometheus)
    unknown, breach, incomplete = 2, 3, 2
    assert shown.pop("State") | shown.pop("State over time") <= {unknown, breach}
    assert shown.pop("Node status") == {incomplete}
    assert shown.pop("Monitor") == shown.pop("Workers ready") == shown.pop("Workers") == {0}
    assert min(shown.pop("Unknown")) > 0
    for title in ("In breach", "Alerts firing", "Curves"):
        assert 0 not in shown.pop(title, ())
    assert shown == {}


def test_the_compose_files_commands_make_a_cluster_that_fills_every_panel(stack, local, tool):
    """Outside containers: each path and address is replaced with one of this machine's."""
    services = load("compose.yaml")["services"]
    broker = tansu(stack.folder)
    stack.callback(broker.kill)
    redis, ports = free_port(), {"worker-1": free_port(), "worker-2": free_port()}
    urls = [f"http://127.0.0.1:{port}" for port in ports.values()]

    def here(text, listen=None):
        for inside, outside in {
            "/run/secrets": local,
            "/etc/curvewatch": local / "config",
            "kafka:9092": f"127.0.0.1:{broker.port}",
            "redis:6379": f"127.0.0.1:{redis}",
            "http://worker:8080": urls[0],
            "0.0.0.0:8080": f"127.0.0.1:{listen}",
        }.items():
            text = text.replace(inside, str(outside))
        return text

    def start(name):
        words = [here(word, ports.get(name)) for word in services[name]["command"]]
        assert all("127.0.0.1:" in word for word in words if word.startswith("--listen") or "://" in word)
        variables = {key: here(value) for key, value in services[name]["environment"].items()}
        stack.spawn(name, *COMMAND, *words, env=ENVIRONMENT | variables)

    program, *options = map(here, services["redis"]["command"])
    stack.spawn("redis", tool(program), *options, "--bind", "127.0.0.1", "--port", redis)
    eventually(lambda: listens(redis), what="Redis listening")
    for name in ports:
        start(name)
    prometheus = stack.prometheus(urls, token_file=local / "prometheus-token")
    eventually(lambda: all(http(f"{url}/readyz")[0] == 200 for url in urls), 60, "both workers being ready")
    start("simulated-feed")

    wait_for_data_in_every_panel(prometheus)
    expected = {"Workers ready": {2}, "Coordinators": {1}, "Silent shards": {0}, "Configuration": {0}}
    eventually(lambda: expected.items() <= numbers_now(prometheus).items(), what="a healthy cluster")
    assert http(f"{urls[0]}/metrics")[0] == 401
    operator = {"Authorization": f"Bearer {(local / 'operator-token').read_text()}"}
    limits = http(f"{urls[1]}/risk", headers=operator)[1]["limits"]
    assert len(prometheus.values("limit:curvewatch_utilisation:ratio")) == len(limits)
