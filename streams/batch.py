"""Files through a replay, for the command line and for Python callers."""

import datetime
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pricing.dates.days import check_range
from pricing.errors import PricingError, suggest
from streams.config.settings import Settings
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.events.outputs import Proposal, as_json
from streams.files.config_file import load_settings
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from streams.hedgers.ad_hoc import rule_for
from streams.pipeline.replay import Replay

File = str | PathLike[str]


def risk(
    files: Sequence[File],
    *,
    config: File,
    date: datetime.date | None = None,
    by_trade: bool = False,
    cross_gamma: bool = False,
) -> dict[str, Any]:
    """What `curvewatch risk --json` prints. Raises `InputError` where that would exit with status 2."""
    ended = _run_until(sources_of(files), load_settings(Path(config)), date)
    plain: dict[str, Any] = as_json(ended.report(by_trade=by_trade, cross_gamma=cross_gamma))
    return plain


def replay(files: Sequence[File], *, config: File) -> Iterator[dict[str, Any]]:
    """Alerts, proposals and rejections in order, each as a dictionary with its `type`."""
    settings = load_settings(Path(config))
    outputs = Replay(settings).run(
        read_files(sources_of(files), Options(settings=settings, warn=warnings.warn))
    )
    return map(as_json, outputs)


def hedge(
    files: Sequence[File],
    *,
    config: File,
    node: str | None = None,
    method: str | None = None,
    date: datetime.date | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """What `curvewatch hedge --json` prints. `keys` are those of the method's table."""
    sources, settings = sources_of(files), load_settings(Path(config))
    _, proposal = hedge_on(settings, lambda: _run_until(sources, settings, date), node, method, keys)
    plain: dict[str, Any] = as_json(proposal)
    return plain


def hedge_on(
    settings: Settings,
    run: Callable[[], Replay],
    node: str | None,
    method: str | None,
    keys: Mapping[str, Any],
) -> tuple[Replay, Proposal]:
    """Runs the replay and hedges `node`, or else the book of the trade that `keys` name."""
    if node is not None:
        rule = rule_for(settings, node, method, keys)  # before a long read, not after
        return (ended := run()), ended.hedge(rule)
    if "trade" not in keys:
        raise InputError("give --node, the node to hedge")
    held = (ended := run()).engine.trades.positions()
    if (position := held.get(keys["trade"])) is None:
        raise InputError(f"no trade has the id {keys['trade']!r}; {suggest(str(keys['trade']), held)}")
    return ended, ended.hedge(rule_for(settings, position.book, method, keys))


def read_until(sources: Sequence[Source], options: Options, date: datetime.date | None) -> Iterator[Entry]:
    if date is not None:
        try:
            check_range("--date", date)
        except PricingError as error:
            raise InputError(str(error)) from None
    return read_files(sources, options, date)


def run_to_end(settings: Settings, read: Callable[[], Iterator[Entry]]) -> Replay:
    """The state that a replay ends in. The steps between are taken only where they could matter."""
    ended = Replay(settings)
    if not ended.run_as_one_step(read()):
        ended = Replay(settings)
        deque(ended.run(read(), hedge=False), maxlen=0)
    return ended


def _run_until(sources: Sequence[Source], settings: Settings, date: datetime.date | None) -> Replay:
    options = Options(settings=settings, warn=warnings.warn)
    return run_to_end(settings, lambda: read_until(sources, options, date))


def sources_of(files: Sequence[File]) -> list[Source]:
    return [Source(Path(file)) for file in ([files] if isinstance(files, str | PathLike) else files)]
