"""What the stream sends: the result cut down to what a screen shows, at a pace that its size allows."""

import asyncio
import time
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from streams.engine.data_quality import faults
from streams.events.books import may_see
from streams.events.report import RiskReport
from streams.runtime.service import Latest, Service
from streams.web.confine import warnings_for
from streams.web.history import Histories

PERIOD_SECONDS = 0.5
_LONGEST_REST_SECONDS = 3  # a breach must still reach the screen soon
_REST_PER_SECOND_OF_WORK = 9
_BYTES_PER_SECOND = 300_000  # to one screen
_MOST_TOP_NODES = 50
_BY_BUCKET = {"delta", "key_rate", "basis_delta", "fx_delta", "vega_by_quote", "var_detail", "stress"}


class View(NamedTuple):
    """The nodes that a user is confined to, and the one that they are looking at."""

    reach: tuple[str, ...] | None
    node: str | None


class Frames:
    """Makes the frames. Screens share one reading of the result, and those with one view share a frame."""

    def __init__(self, service: Service) -> None:
        self._service, self._turn = service, asyncio.Lock()
        self._histories = Histories(service)
        self._latest = Latest(None, {}, [])
        self._made: dict[View, bytes] = {}
        self._views: set[View] = set()  # that the last reading can serve
        self._read_at = self._checked_at = self._took = 0.0

    async def frame(self, view: View) -> bytes:
        async with self._turn:
            if await self._is_due():
                await self._read({view, *self._made})
            elif view not in self._views:
                await self._read({view, *self._views})
            if view not in self._made:
                self._made[view] = self._make(view)
            return self._made[view]

    async def _is_due(self) -> bool:
        """A fault that comes or goes does not wait for the rest to end."""
        now, size = time.monotonic(), max(map(len, self._made.values()), default=0)
        if now - self._checked_at < PERIOD_SECONDS / 2:
            return False
        self._checked_at = now
        rest = min(
            max(_REST_PER_SECOND_OF_WORK * self._took, size / _BYTES_PER_SECOND), _LONGEST_REST_SECONDS
        )
        return now - self._read_at >= rest or bool(faults(await self._service.issues())) != bool(
            faults(self._latest.issues)
        )

    async def _read(self, views: set[View]) -> None:
        began = time.monotonic()
        self._latest = await self._service.latest(partial(_wanted, views))
        self._views, self._made, self._took = views, {}, time.monotonic() - began
        if self._latest.report is not None and not faults(self._latest.issues):
            await self._histories.refresh(self._latest.report, {view.reach for view in views if view.reach})
        self._read_at = self._checked_at = time.monotonic()

    def _make(self, view: View) -> bytes:
        report, _, issues = self._latest
        content = {
            "faults": faults(issues),
            "warnings": warnings_for(issues, view.reach),
            "risk": report and _thinned(self._histories.shown(report, view.reach), self._latest, view),
        }
        return b"data: " + msgspec.json.encode(content) + b"\n\n"


def _wanted(views: set[View], names: list[str]) -> set[str]:
    wanted = {view.node for view in views if view.node is not None}
    for reach in {view.reach for view in views}:
        wanted.update(_top_nodes([name for name in names if may_see(name, reach)]))
    return wanted


def _thinned(report: RiskReport, latest: Latest, view: View) -> object:
    """Every node in outline, the top ones with their totals, and the chosen one in full."""
    shown: dict[str, Any] = {
        name: node._asdict() for name, node in latest.outline.items() if may_see(name, view.reach)
    }
    for name in _top_nodes(list(shown)):
        node = report.nodes[name]
        totals = {
            key: x for key, x in asdict(node).items() if key not in _BY_BUCKET and x is not msgspec.UNSET
        }
        shown[name] = totals | {"pnl": node.pnl and {"total": node.pnl.total}}
    if view.node in report.nodes:
        shown[view.node] = report.nodes[view.node]
    return replace(report, nodes=shown)


def _top_nodes(names: list[str]) -> list[str]:
    """The first of the hierarchy's top two levels, roots before their children."""
    known = set(names)
    roots = dict.fromkeys(name for name in names if name.rpartition("/")[0] not in known)
    children = (name for name in names if name.rpartition("/")[0] in roots)
    return [*roots, *islice(children, _MOST_TOP_NODES)][:_MOST_TOP_NODES]
