"""TLS and passwords, against a real Redis and a gateway in front of the test broker."""

import os
import ssl
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import trustme

from streams import InputError
from streams.cluster.addresses import Broker, RedisAddress
from tests.support.events import CURVES, DV01_LIMIT, lines, market, swap
from tests.support.gateway import Gateway
from tests.support.processes import curvewatch, eventually
from tests.support.servers import redis_server, tansu

KAFKA_PASSWORD, REDIS_PASSWORD = "kafka-test-password", "redis-test-password"


@pytest.fixture
def locked(tmp_path, tool):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "cert.pem")
    certificate.configure_cert(tls)
    (tmp_path / "password").write_text(KAFKA_PASSWORD + "\n")
    (tmp_path / "config.toml").write_text(CURVES + DV01_LIMIT)
    with ExitStack() as exits:
        exits.callback((gateway := Gateway(tls, "monitor", KAFKA_PASSWORD)).close)
        exits.callback((broker := tansu(tmp_path, advertised=gateway.port)).kill)
        gateway.broker_port = broker.port
        options = "--tls-cert-file", pem, "--tls-key-file", pem, "--tls-ca-cert-file", ca
        redis = redis_server(
            tool("redis-server"), tmp_path, *options, "--requirepass", REDIS_PASSWORD, tls=True
        )
        exits.callback(redis.kill)
        environment = {
            "CURVEWATCH_KAFKA_CA_FILE": ca,
            "CURVEWATCH_KAFKA_USERNAME": "monitor",
            "CURVEWATCH_KAFKA_PASSWORD_FILE": tmp_path / "password",
            "CURVEWATCH_REDIS_CA_FILE": ca,
            "CURVEWATCH_REDIS_CERT_FILE": pem,
            "CURVEWATCH_REDIS_PASSWORD": REDIS_PASSWORD,
        }
        yield SimpleNamespace(
            gateway=gateway,
            broker=["--broker", f"kafka+tls://127.0.0.1:{gateway.port}"],
            redis=["--redis", f"rediss://127.0.0.1:{redis.port}"],
            env=os.environ | {name: str(value) for name, value in environment.items()},
        )


def test_a_worker_and_its_clients_sign_in_over_tls_and_log_no_secret(locked, start, tmp_path):
    worker = start(CURVES + DV01_LIMIT, *locked.broker, *locked.redis, env=locked.env)
    (tmp_path / "events").write_bytes(lines([*market(), swap("T", 150)]))
    plain = locked.env | {"CURVEWATCH_KAFKA_MECHANISM": "PLAIN"}
    assert curvewatch("send", tmp_path / "events", *locked.broker, env=plain).returncode == 0
    eventually(lambda: worker.risk()["limits"][0]["state"] == "breach")
    eventually(
        lambda: "BREACH" in curvewatch("tail", "alerts", *locked.broker, "--no-follow", env=locked.env).stdout
    )
    assert (
        curvewatch("doctor", "-c", worker.config, *locked.broker, *locked.redis, env=locked.env).returncode
        == 0
    )
    assert locked.gateway.mechanisms == {"PLAIN", "SCRAM-SHA-512"}
    assert worker.stop() == 0
    assert "test-password" not in worker.log


@pytest.mark.parametrize("fault", ["password", "authority"])
def test_a_wrong_password_or_an_untrusted_certificate_gets_nowhere(locked, start, tmp_path, fault):
    if fault == "password":
        (tmp_path / "password").write_text("wrong-test-password")
        locked.env["CURVEWATCH_REDIS_PASSWORD"] = "wrong-test-password"
    else:
        trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    worker = start(CURVES, *locked.broker, *locked.redis, env=locked.env, ready=False)
    checked = curvewatch(
        "doctor", "-c", tmp_path / "config.toml", *locked.broker, *locked.redis, env=locked.env
    )
    assert [row.split()[1] for row in checked.stdout.splitlines() if row.startswith("problem")] == [
        "broker",
        "redis",
    ]
    eventually(lambda: '"part": "broker"' in worker.log and '"part": "redis"' in worker.log)
    assert worker.post(swap("T", 1))[0] == 503
    assert "test-password" not in checked.stdout + checked.stderr + worker.log + str(worker.get("/readyz"))


def test_a_password_in_an_address_is_never_repeated():
    assert RedisAddress("redis://me:hunter22@127.0.0.1:1/2").url == "redis://127.0.0.1:1/2"
    for parse, url in (
        (RedisAddress, "redis://:hunter22@127.0.0.1:port"),
        (Broker, "kafka://me:hunter22@127.0.0.1"),
    ):
        with pytest.raises(InputError) as raised:
            parse(url)
        assert "hunter22" not in str(raised.value)


def test_tls_files_with_a_plain_address_are_an_error_not_a_silent_downgrade(monkeypatch):
    monkeypatch.setenv("CURVEWATCH_KAFKA_CA_FILE", "ca.pem")
    with pytest.raises(InputError, match="start it kafka\\+tls://"):
        Broker("kafka://127.0.0.1:1")
