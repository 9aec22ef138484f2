"""The files under deploy/, and real servers that run them on free loopback ports."""

import json
import runpy
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import patch
from urllib.parse import urlencode

import yaml

from tests.support.processes import ROOT, eventually, free_port, http

DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def succeed(*command):
    ran = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def run_script(name, *arguments):
    """Runs a script of deploy/ in this process. If it fails, it raises `SystemExit`."""
    with patch.object(sys, "argv", [name, *map(str, arguments)]):
        runpy.run_path(str(DEPLOY / name), run_name="__main__")


def prepare(folder):
    run_script("prepare.py", folder)


def panels():
    return [
        panel
        for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
        for panel in json.loads(path.read_text())["panels"]
    ]


class Prometheus:
    def __init__(self, url):
        self.url = url

    def _ask(self, route, **parameters):
        status, body = http(f"{self.url}/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, (parameters, body)
        return body["data"]

    def series(self, expr):
        return self._ask("query", query=expr)["result"]

    def values(self, expr):
        return [float(found["value"][1]) for found in self.series(expr)]

    def shown(self, target):
        """The values that Grafana would get for a panel's query, with every node chosen."""
        expr = target["expr"].replace("$node", ".*")
        if target["instant"]:
            return self.values(expr)
        now = time.time()
        found = self._ask("query_range", query=expr, start=now - 30, end=now, step=1)["result"]
        return [float(value) for series in found for _, value in series["values"]]

    def rule_errors(self):
        rules = [rule for group in self._ask("rules")["groups"] for rule in group["rules"]]
        return {rule["name"]: rule.get("lastError") for rule in rules if rule["health"] != "ok"}


class Stack(ExitStack):
    """Closing it stops all that it started."""

    def __init__(self, folder, tool):
        super().__init__()
        self.folder, self._tool = folder, tool

    def spawn(self, name, *command, env=None):
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)), cwd=self.folder, stdout=log, stderr=log, env=env
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def _serve(self, program, config, *options):
        address, path = f"127.0.0.1:{free_port()}", self.folder / f"{program}.yml"
        path.write_text(yaml.safe_dump(config))
        options = (f"--config.file={path}", f"--web.listen-address={address}", *options)
        self.spawn(program, self._tool(program), *options)
        eventually(lambda: http(f"http://{address}/-/ready")[0] == 200, what=f"{program} being ready")
        return address

    def prometheus(self, urls, alertmanager=None, token_file=None):
        """The committed configuration and rules, with these addresses and a faster pace."""
        config = load("prometheus/prometheus.yml")
        config["global"] = dict.fromkeys(config["global"], "1s")
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        (job,), (alerting,) = config["scrape_configs"], config["alerting"]["alertmanagers"]
        job["static_configs"] = [{"targets": [url.removeprefix("http://") for url in urls]}]
        alerting["static_configs"] = [{"targets": [alertmanager] if alertmanager else []}]
        if token_file:
            job["authorization"]["credentials_file"] = str(token_file)
        else:
            del job["authorization"]
        address = self._serve("prometheus", config, f"--storage.tsdb.path={self.folder / 'series'}")
        return Prometheus(f"http://{address}")

    def alertmanager(self):
        """The committed configuration. Gives its address, and the list that its webhook adds alerts to."""
        received = []

        class Hook(BaseHTTPRequestHandler):
            def do_POST(self):
                received.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
                self.send_response(204)
                self.end_headers()

        hook = self.enter_context(HTTPServer(("127.0.0.1", 0), Hook))
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        self.callback(hook.shutdown)
        config = load("alertmanager/alertmanager.yml")
        for receiver in config["receivers"]:
            for webhook in receiver["webhook_configs"]:
                webhook["url"] = f"http://127.0.0.1:{hook.server_port}/"
        options = f"--storage.path={self.folder / 'notified'}", "--cluster.listen-address="
        return self._serve("prometheus-alertmanager", config, *options), received
