"""Where Kafka and Redis are, and how to prove who we are to them."""

import os
import re
import ssl
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ReadOnlyError

from streams.errors import InputError
from streams.runtime.secrets import remember, secret
from streams.runtime.store import lack_of_room

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SERVER = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::(\d{1,5}))?", re.ASCII)


class Broker:
    """Kafka's address: `kafka[+tls]://HOST:PORT[,HOST:PORT…]`. Credentials come from the environment."""

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        if "@" in rest:
            raise InputError(
                "--broker holds credentials; set CURVEWATCH_KAFKA_USERNAME and _PASSWORD instead"
            )
        found = [_SERVER.fullmatch(server) for server in rest.rstrip("/").split(",")]
        servers = [match for match in found if match and int(match[1] or 1) < 65536]
        if scheme not in ("kafka", "kafka+tls") or len(servers) < len(found):
            raise InputError(
                f"--broker {url!r} is not understood; write kafka://HOST:PORT or kafka+tls://HOST:PORT"
            )
        self.url = url
        self.servers = [match[0] if match[1] else f"{match[0]}:9092" for match in servers]
        self.tls = _tls_context("CURVEWATCH_KAFKA", scheme == "kafka+tls", "kafka+tls://")
        self.username = os.environ.get("CURVEWATCH_KAFKA_USERNAME")
        self.password = secret("CURVEWATCH_KAFKA_PASSWORD")
        self.mechanism = os.environ.get("CURVEWATCH_KAFKA_MECHANISM", "SCRAM-SHA-512").upper()
        if bool(self.username) != bool(self.password):
            raise InputError(
                "SASL needs both CURVEWATCH_KAFKA_USERNAME and CURVEWATCH_KAFKA_PASSWORD; set the other"
            )
        if self.mechanism not in _MECHANISMS:
            raise InputError(f"CURVEWATCH_KAFKA_MECHANISM is unknown; use one of {', '.join(_MECHANISMS)}")

    def options(self) -> dict[str, Any]:
        """For aiokafka and kafka-python, which name these alike."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        options: dict[str, Any] = {
            "bootstrap_servers": self.servers,
            "client_id": "curvewatch",
            "ssl_context": self.tls,
        }
        if not self.username:
            return options | {"security_protocol": transport}
        return options | {
            "security_protocol": f"SASL_{transport}",
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }


class RedisAddress:
    """Redis's address: `redis://HOST:PORT[/DB]`, or `rediss://…` for TLS. `url` never holds the password."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            port, database = parts.port or 6379, int(parts.path.strip("/") or 0)
            if parts.scheme not in ("redis", "rediss") or not parts.hostname or parts.query:
                raise ValueError
        except ValueError:
            raise InputError(
                "--redis is not understood; write redis://HOST:PORT, or rediss://HOST:PORT for TLS"
            ) from None
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        self._options: dict[str, Any] = {
            "host": parts.hostname,
            "port": port,
            "db": database,
            "username": os.environ.get("CURVEWATCH_REDIS_USERNAME") or unquote(parts.username or "") or None,
            "password": secret("CURVEWATCH_REDIS_PASSWORD") or remember(unquote(parts.password or "")),
        }
        if _tls_context("CURVEWATCH_REDIS", parts.scheme == "rediss", "rediss://"):
            authority, certificate, key = _tls_files("CURVEWATCH_REDIS")
            self._options |= {"ssl": True, "ssl_check_hostname": True, "ssl_ca_certs": authority}
            self._options |= {"ssl_certfile": certificate, "ssl_keyfile": key}

    def fault(self, error: Exception) -> str:
        return lack_of_room(error) or (
            f"Redis at {self.url} is away ({str(error) or 'no answer'}); check that it runs and has disk "
            "space, and its password and TLS"
        )

    def connect(self) -> Redis:
        """A client that never retries: only the caller knows whether a command is safe to repeat."""
        return Redis(
            **self._options,
            socket_connect_timeout=2,
            socket_timeout=30,
            retry=Retry(NoBackoff(), 0),
            # With no retries this only hangs up on a demoted primary, so that its name is looked up again.
            retry_on_error=[ReadOnlyError],
            max_connections=1024,
        )


def _tls_files(prefix: str) -> list[str | None]:
    return [os.environ.get(f"{prefix}_{name}_FILE") or None for name in ("CA", "CERT", "KEY")]


def _tls_context(prefix: str, wanted: bool, scheme: str) -> ssl.SSLContext | None:
    authority, certificate, key = _tls_files(prefix)
    if not wanted:
        if authority or certificate:
            raise InputError(
                f"{prefix}_CA_FILE or _CERT_FILE is set, but the address is not TLS; start it {scheme}"
            )
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as error:
        raise InputError(
            f"{prefix}_CA_FILE, _CERT_FILE or _KEY_FILE cannot be used ({error}); give PEM files"
        ) from None
    return context
