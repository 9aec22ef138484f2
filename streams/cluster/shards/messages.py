"""What the coordinator and the shards say to each other."""

from datetime import datetime
from hashlib import blake2b

import msgspec
import numpy as np

from pricing.dates.days import Day
from pricing.risk.book import Holding
from pricing.risk.columns import Pair
from pricing.risk.options.early_exercise import TreeRunStatus
from streams.config.settings import RELOADABLE, Settings
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import ShardRisk
from streams.events.inputs import Exercise, Trade
from streams.events.outputs import stable_id
from streams.runtime.store import FORMAT

ANSWERS = "answers"  # a list in Redis for each coordinator
FINGERPRINTS = "fingerprints"  # of the trades as last stored


class StepRequest(msgspec.Struct, frozen=True):
    """One step, for one shard. Trades and fixings are too many to send, so it says which to read."""

    owner: str
    number: int
    digest: str = msgspec.field(name="basis")  # of the configuration
    shards: int
    today: Day | None
    time: datetime | None
    values: dict[str, dict[str, float]]
    fixings: int  # changes whenever they do
    pairs: tuple[Pair, ...]
    fingerprint: int  # of the trades that the shard must hold
    changed: list[str]
    revision: int  # of all trades
    closes: int  # their version
    book_close: Day | None
    run: str | None  # names the scenario run that the coordinator has from this shard


class StepReply(msgspec.Struct, frozen=True):
    """One shard's risk on one step, or its refusal."""

    number: int
    shard: int
    refusal: str | None = None
    books: tuple[str, ...] = ()
    rows: bytes = b""
    holdings: tuple[Holding, ...] = ()
    runs: tuple[TreeRunStatus, ...] = ()
    run: tuple[str, bytes] | None = None  # a newer scenario run, by name
    run_failure: str | None = None
    gaps: tuple[str, ...] = ()
    filled: bytes = b""

    def risk(self, width: int) -> ShardRisk:
        rows, filled = (np.frombuffer(each, "<f8").reshape(-1, width) for each in (self.rows, self.filled))
        return ShardRisk(self.books, rows, self.holdings, self.runs, self.gaps, filled if self.gaps else None)


def pack_run(run: ScenarioRun) -> bytes:
    return msgspec.msgpack.encode(run, enc_hook=lambda array: (array.shape, array.astype("<f8").tobytes()))


def unpack_run(packed: bytes) -> ScenarioRun:
    return msgspec.msgpack.decode(
        packed, type=ScenarioRun, dec_hook=lambda _, held: np.frombuffer(held[1], "<f8").reshape(held[0])
    )


def fingerprint_of(trade: Trade, ruling: Exercise | None) -> int:
    """XOR of these over a shard's trades shows whether it holds exactly those versions, each once."""
    ruled = ruling and (ruling.version, ruling.date, ruling.exercised)
    return int.from_bytes(blake2b(f"{trade.version} {ruled} {trade.id}".encode(), digest_size=7).digest())


def valuation_digest(settings: Settings) -> str:
    """Equal for workers that would value a trade alike, and lay out its figures alike."""
    ignored = (*RELOADABLE, "cluster", "market", "clock", "timezone")
    return stable_id(FORMAT, [digest for key, digest in settings.digests().items() if key not in ignored])
