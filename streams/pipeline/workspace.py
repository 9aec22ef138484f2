"""What a worker keeps from one job to the next: its copy of some tables, and its solvers' caches."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from streams.config.settings import Settings
from streams.engine.scenarios.runner import ScenarioPlanner, ScenarioRunner
from streams.hedgers.hedger import Hedger

TableKey = tuple[str, int | None]  # its name, and its shard or None for the whole
Rows = Mapping[Any, Any]  # among changes, None removes a key


class Tables:
    """Named tables of rows, kept up to date by their changes."""

    def __init__(self) -> None:
        self.tables: defaultdict[TableKey, dict[Any, Any]] = defaultdict(dict)

    def update(self, table: TableKey, changes: Rows) -> None:
        rows = self.tables[table]
        for key, row in changes.items():
            if row is None:
                rows.pop(key, None)
            else:
                rows[key] = row

    def reset(self, table: TableKey, rows: Rows) -> None:
        """Replaces a table's rows, as an `update` of only those that differ."""
        held = self.tables[table]
        gone = dict.fromkeys(held.keys() - rows.keys())
        self.update(table, gone | {key: row for key, row in rows.items() if held.get(key) is not row})


class Workspace(Tables):
    """The tables and solvers that jobs run on. Configure it first. `new_name` names each scenario runner."""

    settings: Settings

    def __init__(self, new_name: Callable[[], str]) -> None:
        super().__init__()
        self._new_name = new_name
        self._runners: dict[int | None, ScenarioRunner] = {}

    def configure(self, settings: Settings) -> None:
        """Other settings end every cache. The tables stay."""
        if settings is not getattr(self, "settings", None):
            self.settings, self.planner, self._runners = settings, ScenarioPlanner(settings), {}
            self.hedger = Hedger(settings, lambda: self.tables["trades", None])

    def update(self, table: TableKey, changes: Rows) -> None:
        super().update(table, changes)
        if table[0] == "trades" and table[1] in self._runners:
            self._runners[table[1]].note(changes)

    def runner(self, shard: int) -> ScenarioRunner:
        if shard not in self._runners:
            self._runners[shard] = ScenarioRunner(self.planner, self._new_name())
            self._runners[shard].note(self.tables["trades", shard])
        return self._runners[shard]
