"""JSON Schemas of every event and of the risk report, made from the types that decode and encode them."""

from typing import Any

import msgspec

from streams.events.inputs import Event
from streams.events.outputs import Alert, NodeRisk, Order, Proposal, Rejection
from streams.events.report import RiskReport

_TYPES = {
    "events": Event,
    "alerts": Alert,
    "proposals": Proposal,
    "orders": Order,
    "rejected": Rejection,
    "risk": NodeRisk,
    "result": RiskReport,
}


def schema_of(topic: str) -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(_TYPES[topic])}
