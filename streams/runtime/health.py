"""What is wrong with the monitor itself, and how that shows in its results."""

import logging

from streams.engine.report import Report
from streams.runtime.secrets import redact

log = logging.getLogger(__name__)

SILENT_AFTER_SECONDS = 5


class Unavailable(Exception):
    """The monitor cannot do this now. The message says why."""


class Health:
    """Current faults by part. Each is logged when it starts and when it ends."""

    def __init__(self) -> None:
        self.faults: dict[str, str] = {}
        self._logged: set[str] = set()

    def pending(self, part: str, reason: str) -> None:
        """Not there yet, which at the start is no news."""
        self.faults[part] = reason

    def report(self, part: str, fault: str) -> None:
        if part not in self._logged:
            self._logged.add(part)
            log.error("%s", fault, extra={"part": part})
        self.faults[part] = redact(fault)

    def clear(self, part: str) -> None:
        self.faults.pop(part, None)
        if part in self._logged:
            self._logged.remove(part)
            log.info("%s has recovered", part, extra={"part": part})


def distrust(document: Report, faults: list[str]) -> Report:
    """A result that may lack events which have been sent: every node is incomplete, and no limit is well."""
    if not faults:
        return document
    unknown = {"state": "unknown", "value": None, "utilisation": None}
    return document | {
        "nodes": {
            name: node | {"status": "incomplete", "reasons": [*faults, *node.get("reasons", ())]}
            for name, node in document["nodes"].items()
        },
        "limits": [row if row["state"] == "breach" else row | unknown for row in document["limits"]],
        "proposals": [],
    }
