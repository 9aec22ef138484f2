"""The declared feeds of trades. One that falls silent may be keeping trades back."""

from datetime import UTC, datetime, timedelta
from typing import Literal

from streams.config.base import check_known
from streams.config.settings import Settings
from streams.engine.clock import Clock
from streams.engine.data_quality import INCOMPLETE, WAITING, DataQualityIssue
from streams.engine.state import State
from streams.errors import InputError
from streams.events.inputs import Heartbeat
from streams.events.report import FeedReport


class Feeds:
    """Each feed's last heartbeat. Unless the monitor is `live`, only feeds that have sent one count."""

    def __init__(self, state: State, clock: Clock, *, live: bool) -> None:
        self._clock, self._live = clock, live
        self._heard = state.table("feeds", datetime)

    def apply(self, beat: Heartbeat, settings: Settings, arrival: datetime | None) -> None:
        """Raises if it must be rejected."""
        check_known("feed", beat.feed, settings.config.feeds)
        if (time := beat.time or arrival or self._clock.stamp) is None:
            raise InputError("a heartbeat needs a time before the first day event; add one")
        self._clock.check_credible(time)
        self._heard.put(beat.feed, max(time, self._heard.rows.get(beat.feed, time)))

    def check(self, settings: Settings) -> tuple[dict[str, FeedReport], list[DataQualityIssue]]:
        """Each feed's report, and an issue for each that is silent."""
        now, reports, issues = self._clock.now, {}, []
        for name, feed in settings.config.feeds.items():
            heard, hours = self._heard.rows.get(name), settings.feed_hours[name]
            if heard is None and not self._live:
                continue
            status: Literal["ok", "silent", "closed"] = "silent"
            if heard is not None and now is not None:
                if heard > now:  # the clock was put back, and it would never grow old
                    self._heard.put(name, heard := now)
                age = timedelta(seconds=feed.silent_after_seconds)
                if heard >= (now - age if hours is None else hours.earlier(now, age)):
                    status = "ok" if hours is None or hours.is_open(now) else "closed"
            seconds = (now - heard).total_seconds() if now and heard else None
            reports[name] = FeedReport(
                status, None if feed.nodes is None else list(feed.nodes), heard, seconds
            )
            if status == "silent":
                since = "yet" if heard is None else f"since {heard.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
                reason = f"the feed {name} has sent no heartbeat {since}, so trades may be missing"
                severity = WAITING if heard is None else INCOMPLETE
                issues.append(DataQualityIssue(f"feed/{name}", reason, severity, under=feed.nodes or ()))
        return reports, issues
