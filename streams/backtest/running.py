"""A whole backtest: every policy through the same closes, side by side."""

import datetime
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streams.backtest.choosing import Request, alone, choose
from streams.backtest.days import by_close
from streams.backtest.delta import Replicating
from streams.backtest.notes import Notes, rejected
from streams.backtest.policy_run import PolicyRun
from streams.backtest.results import Backtest, outcome
from streams.batch import File, sources_of
from streams.config.settings import Settings
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.events.outputs import as_json
from streams.files.config_file import load_settings
from streams.files.layout import Options
from streams.files.merge import read_files


def run(
    files: Sequence[File],
    *,
    config: File,
    node: str | None = None,
    policies: Sequence[str] = (),
    keys: Mapping[str, Mapping[str, Any]] | None = None,
    trade: str | None = None,
    first: datetime.date | None = None,
    last: datetime.date | None = None,
) -> dict[str, Any]:
    """What `curvewatch backtest --json` prints. Raises `InputError` where that would exit with status 2."""
    sources, settings = sources_of(files), load_settings(Path(config))
    options = Options(settings=settings, warn=warnings.warn)
    request = Request(node, policies, keys or {}, trade, first, last)
    found = backtest(settings, lambda: read_files(sources, options), request)
    plain: dict[str, Any] = as_json(found)
    return plain


def backtest(settings: Settings, read: Callable[[], Iterator[Entry]], request: Request) -> Backtest:
    node, policies, left_out = choose(settings, request, read())
    gaps, doubts, late = Notes(), Notes(), list[str]()
    policy_runs = {name: PolicyRun(settings, node, policy, gaps, doubts) for name, policy in policies.items()}
    for day, entries in by_close(alone(read(), request.trade), settings.timezone, request.last, late.append):
        for policy_run in policy_runs.values():
            policy_run.take(entries)
            if request.first is None or day >= request.first:
                policy_run.close(day)
    if (closes := len(next(iter(policy_runs.values())).days)) < 2:
        raise InputError(
            f"a backtest needs at least two closes, and these files and dates give {closes}; "
            "add a history of quotes, or widen --from and --to"
        )
    for name, policy_run in list(policy_runs.items()):
        if (
            policy_run.faults.lines() and not policy_run.has_answered
        ):  # it would pass for a hedge that costs nothing
            left_out[name] = policy_runs.pop(name).faults.lines()[0]
            if request.policies or name in request.keys:
                raise InputError(f"the {name} policy never found a hedge; {left_out[name]}")
    first = next(iter(policy_runs.values()))
    refused = rejected(first.replay.result.step)
    faults = [
        f"{name} did not hedge, {line}"
        for name, policy_run in policy_runs.items()
        for line in policy_run.faults.lines()
    ]
    return Backtest(
        node=node,
        currency=settings.config.currency,
        first=first.days[0].date,
        last=first.days[-1].date,
        closes=closes,
        funded_on=list(first.funded_on),
        whole=not (refused or faults or gaps.lines()),
        notes=[*gaps.lines(), *faults, *refused, *doubts.lines(), *late],
        left_out=left_out,
        policies={
            name: outcome(
                policy_run.days,
                policy_run.policy.statements if isinstance(policy_run.policy, Replicating) else (),
            )
            for name, policy_run in policy_runs.items()
        },
    )
