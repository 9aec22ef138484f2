"""What keeps other sites and other machines from a monitor that has no users."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.events import CURVES, DV01_LIMIT, market, swap
from tests.support.processes import http

CONFIG = CURVES + DV01_LIMIT


@pytest.fixture(scope="module")
def monitor(start_for_module):
    live = start_for_module(CONFIG)
    live.send(*market())
    return live


def test_it_listens_only_on_loopback(tmp_path, in_process):
    (tmp_path / "c.toml").write_text(CONFIG)
    refused = in_process("run", "-c", tmp_path / "c.toml", "--listen", "0.0.0.0:0")
    assert (refused.returncode, "listen on 127.0.0.1" in refused.stderr) == (2, True)


@pytest.mark.parametrize("headers", [{"Origin": "http://other.example"}, {"Host": "rebound.example"}])
def test_another_site_in_the_browser_cannot_post(monitor, headers):
    assert http(monitor.url + "/events", b"", headers)[0] == 403


def test_a_page_on_another_port_can_neither_read_nor_act(monitor, visit):
    class Elsewhere(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(b"<title>Another site</title>")

        def log_message(self, *_):
            pass

    attempts = """async ([url, event, increase]) => {
      const read = (path) => fetch(url + path).then(() => "read", () => "refused");
      const send = (path, body) =>
        fetch(url + path, { method: "POST", mode: "no-cors", body }).catch(() => {});
      await Promise.all([send("/events", event), send("/increases", increase)]);
      const frame = Object.assign(document.createElement("iframe"), { src: url });
      await new Promise((loaded) => document.body.append(Object.assign(frame, { onload: loaded })));
      return Promise.all(["/risk", "/stream", "/audit"].map(read));
    }"""
    increase = json.dumps({"limit": "usd-dv01", "size": 1e9, "reason": "from elsewhere"})
    with ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = visit(f"http://127.0.0.1:{server.server_port}/")
        found = page.evaluate(attempts, [monitor.url, json.dumps(swap("planted", 1, "planted")), increase])
        server.shutdown()
    assert found == ["refused"] * 3
    assert page.frames[1].locator("#page").count() == 0
    assert "planted" not in monitor.risk()["nodes"]
    assert monitor.listed("increases") == []
    assert http(monitor.url + "/increases", increase.encode())[0] == 200  # the request itself was sound
    page.errors.clear()
