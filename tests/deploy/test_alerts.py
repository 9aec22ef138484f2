"""The rules and their routing, on promtool and on real servers."""

import json
import re
import time

from pytest import approx

from streams.runtime import metrics
from tests.deploy.stack import DEPLOY, load, succeed
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, market, swap, tick
from tests.support.processes import ROOT, eventually, http

RULES = [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
USED = "limit:curvewatch_utilisation:ratio"


def test_the_rules_pass_their_cases(tool):
    succeed(tool("promtool"), "test", "rules", DEPLOY / "prometheus/rules_test.yml")


def test_the_configurations_are_valid(tool):
    for name in ("prometheus.yml", "kubernetes.yml"):
        succeed(tool("promtool"), "check", "config", "--syntax-only", DEPLOY / "prometheus" / name)
    succeed(tool("promtool"), "check", "rules", DEPLOY / "prometheus/rules.yml")
    succeed(tool("amtool"), "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_every_alert_has_a_runbook_entry_and_a_case_in_which_it_fires():
    checks = [
        check for case in load("prometheus/rules_test.yml")["tests"] for check in case["alert_rule_test"]
    ]
    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == set(ALERTS)
    entries = re.findall(r"^## (Curvewatch\w+)$", (ROOT / "docs/guides/runbook.md").read_text(), re.M)
    assert sorted(entries) == sorted(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/guides/runbook.md#{name.lower()}"


def test_the_runbook_has_a_remedy_for_every_part():
    runbook = (ROOT / "docs/guides/runbook.md").read_text()
    assert [part for part in metrics.PARTS if f"| `{part}` |" not in runbook] == []


def test_a_cause_hides_its_own_consequences_and_never_a_breach(stack):
    address, _ = stack.alertmanager()
    url = f"http://{address}/api/v2/alerts"

    def heard_after(*alerts):
        body = [{"labels": {"alertname": f"Curvewatch{name}", "node": node}} for name, node in alerts]
        assert {alert["labels"]["alertname"] for alert in body} <= set(ALERTS)
        assert http(url, json.dumps(body).encode(), {"Content-Type": "application/json"})[0] == 200

        def heard():
            labels = [alert["labels"] for alert in http(f"{url}?inhibited=false")[1]]
            return {(each["alertname"].removeprefix("Curvewatch"), each["node"]) for each in labels}

        return heard

    limits = {("LimitBreach", "a"), ("BreachEscalated", "a"), ("LimitWarning", "b")}
    gaps = {("NodeIncomplete", "c"), ("LimitUnknown", "d")}
    heard = heard_after(*limits, *gaps, ("LimitWarning", "a"), ("LimitUnknown", "c"))
    eventually(lambda: heard() == limits | gaps, what="a breach and an incomplete node hiding their own")
    heard = heard_after(("MonitorSilent", "any"))
    eventually(lambda: heard() == limits | {("MonitorSilent", "any")}, what="silence hiding what it causes")


def test_a_breach_reaches_the_webhook_outlasts_its_coordinator_and_resolves_once_hedged(cluster, stack):
    workers = [cluster.worker(CURVES + DV01_LIMIT + HEDGES, ready=False) for _ in range(2)]
    alertmanager, received = stack.alertmanager()
    prometheus = stack.prometheus([worker.url for worker in workers], alertmanager)
    cluster.settle()
    leader = cluster.coordinator()
    (survivor,) = (worker for worker in workers if worker is not leader)

    def breaches():
        return [alert for alert in received if alert["labels"]["alertname"] == "CurvewatchLimitBreach"]

    def followed_utilisation():
        """The monitor's own figure, once Prometheus has it as the limit's only series."""
        used = eventually(lambda: survivor.risk()["limits"][0]["utilisation"], what="a known limit")
        eventually(lambda: prometheus.values(USED) == [approx(used)], what=f"one series at {used}")
        return used

    leader.send(*market(), swap("T", 120))
    assert 0.9 < followed_utilisation() < 1
    eventually(lambda: len(prometheus.values("curvewatch_limit_utilisation_ratio")) == 2, what="both scraped")
    assert breaches() == []

    # A rally lengthens the receiver's dv01.
    leader.send(tick("USD-SOFR.OIS.10Y", 0.036))
    (fired,) = eventually(breaches, what="the breach reaching the webhook")
    labels = {"limit": "usd-dv01", "node": "firm/usd", "measure": "dv01", "severity": "critical"}
    assert (fired["status"], fired["labels"]) == ("firing", {"alertname": "CurvewatchLimitBreach", **labels})
    before = followed_utilisation()
    assert before > 1

    killed_at = time.monotonic()
    leader.kill()
    eventually(lambda: survivor.metric("curvewatch_coordinator") == [1], 60, "the takeover")
    cluster.settle()
    survivor.send(tick("USD-SOFR.OIS.10Y", 0.034))
    after = followed_utilisation()
    assert after > before + 0.001
    eventually(lambda: prometheus.values("curvewatch_limit_utilisation_ratio") == [approx(after)])
    assert len(prometheus.series(f"count_over_time({USED}[10m])")) == 1
    since = f"{int(time.monotonic() - killed_at)}s"
    assert prometheus.values(f"min_over_time(limit:curvewatch_state:code[{since}])") == [3]
    assert prometheus.values('changes(ALERTS_FOR_STATE{alertname="CurvewatchLimitBreach"}[10m])') == [0]
    assert breaches() == [fired]

    (proposal,) = eventually(lambda: survivor.risk()["proposals"], what="a proposal")
    survivor.send(*proposal["trades"])
    assert followed_utilisation() < 0.8
    (resolved,) = eventually(lambda: breaches()[1:], what="the resolution reaching the webhook")
    assert (resolved["status"], resolved["fingerprint"]) == ("resolved", fired["fingerprint"])

    # The cases for promtool make up their input, so only this shows that a worker serves what is read.
    read = set(re.findall(r"(?<![\w:])curvewatch_\w+", " ".join(rule["expr"] for rule in RULES)))
    assert [name for name in read if not prometheus.series(f"last_over_time({name}[10m])")] == []
    assert prometheus.rule_errors() == {}
