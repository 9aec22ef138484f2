"""What is wrong with the monitor itself."""

import logging

from streams.engine.data_quality import INCOMPLETE, WAITING, DataQualityIssue
from streams.runtime.secrets import redact

log = logging.getLogger(__name__)

_MOST_CAUSES = 5  # logged for one failure, whose wording may change at every retry


class Unavailable(Exception):
    """The monitor cannot do this now. The message says why."""


class Health:
    """The issues that keep this process from storing and checking events, by part."""

    def __init__(self) -> None:
        self._issues: dict[str, DataQualityIssue] = {}
        self._logged: dict[str, set[str]] = {}

    @property
    def issues(self) -> list[DataQualityIssue]:
        return list(self._issues.values())

    def is_failing(self, part: str) -> bool:
        return part in self._issues and self._issues[part].severity == INCOMPLETE

    def reason(self, part: str) -> str | None:
        return self._issues[part].reason if self.is_failing(part) else None

    def pending(self, part: str, reason: str) -> None:
        """Marks a part as not ready yet, unlogged: at the start that is no news."""
        self._issues[part] = DataQualityIssue(part, reason, WAITING)

    def report(self, part: str, reason: str) -> None:
        """Marks a part as failing. A failure is logged when it starts, finds a new cause, and ends."""
        logged = self._logged.setdefault(part, set())
        if reason not in logged and len(logged) < _MOST_CAUSES:
            logged.add(reason)
            log.error("%s", reason, extra={"part": part})
        self._issues[part] = DataQualityIssue(part, redact(reason), INCOMPLETE)

    def clear(self, part: str) -> None:
        if self.is_failing(part):
            log.info("%s has recovered", part, extra={"part": part})
        self._issues.pop(part, None)
        self._logged.pop(part, None)
