"""The OpenAPI description, made from the routes themselves and the types that they decode and encode."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from streams.events.inputs import Event
from streams.web.endpoints import JSON_LINES, Endpoint

_REFUSALS = {
    "400": "The request is not understood",
    "401": "The token is missing or unknown",
    "403": "The wrong role, a node out of reach, or a request from another site",
    "404": "There is no such thing",
    "409": "Someone acted first, or it no longer stands",
    "413": "The body is too large",
    "429": "Too many requests",
    "500": "A fault in curvewatch",
    "503": "The monitor cannot do this now",
}


class Error(msgspec.Struct):
    """The body of every refusal."""

    error: str


def describe(endpoints: Sequence[Endpoint]) -> dict[str, Any]:
    carried = (kind for endpoint in endpoints for kind in (endpoint.takes, endpoint.gives))
    kinds = [Error, Event, *dict.fromkeys(kind for kind in carried if kind and not isinstance(kind, str))]
    found, components = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(kinds, found, strict=True))

    def content(kind: object) -> dict[str, Any]:
        if not isinstance(kind, str):
            return {"application/json": {"schema": schemas[kind]}}
        return {kind: {"schema": schemas[Event] if kind == JSON_LINES else {"type": "string"}}}

    paths: dict[str, dict[str, Any]] = {}
    for endpoint in endpoints:
        operation = _operation(endpoint)
        operation["responses"]["200"] = {"description": "Done", "content": content(endpoint.gives)}
        if endpoint.takes is not None:
            lines = ", an event a line" * (endpoint.takes == JSON_LINES)
            size = f"At most {endpoint.most_bytes:,} bytes{lines}"
            operation["requestBody"] = {"description": size, "content": content(endpoint.takes)}
        paths.setdefault(endpoint.path, {})[endpoint.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "curvewatch", "version": version("curvewatch")},
        "paths": paths,
        "components": {
            "schemas": components,
            "responses": {
                status: {"description": why, "content": content(Error)} for status, why in _REFUSALS.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(endpoint: Endpoint) -> dict[str, Any]:
    text = {"schema": {"type": "string"}}
    parameters = [
        {"name": name, "in": "path", "required": True, **text}
        for name in re.findall(r"{(\w+)}", endpoint.path)
    ]
    parameters += [
        {"name": name, "in": "query", "description": meaning, **text}
        for name, meaning in endpoint.query.items()
    ]
    unmet = ("401", "429") * (endpoint.roles is None) + ("409", "413") * (endpoint.method == "GET")
    return {
        "operationId": "_".join([endpoint.method.lower(), *re.findall(r"[a-z]+", endpoint.path)]),
        "summary": endpoint.summary,
        "description": f"Roles: {', '.join(endpoint.roles)}." if endpoint.roles else "It needs no token.",
        "security": [{"token": []}] if endpoint.roles else [],
        "parameters": parameters,
        "responses": {
            status: {"$ref": f"#/components/responses/{status}"}
            for status in _REFUSALS
            if status not in unmet
        },
    }
