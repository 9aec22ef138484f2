"""The configuration's keys, their types and their defaults."""

from typing import Annotated, Literal

from msgspec import Meta

from pricing.conventions import BondFutureContract, BondMarket, FutureContract, Index, ShortRateModel
from pricing.curves.curve import Method
from pricing.dates.calendar import CalendarRules
from streams.config.base import Positive, Table, Years
from streams.config.files import FilesConfig, FpmlConfig
from streams.config.hedges import HedgeRule
from streams.config.hours import HasHours
from streams.config.limits import Limit
from streams.config.scenarios import Stress, VarConfig


class Ageing(HasHours, frozen=True, kw_only=True):
    """How the quotes of one table age."""

    stale_after_seconds: Positive | None = None  # by default that of `[market]`


class CurveConfig(Ageing, frozen=True):
    quotes: Annotated[tuple[str, ...], Meta(min_length=1)]
    method: Method = "log_linear"
    currency: str | None = None  # only where no index or bond market of its name gives it
    knots: tuple[Years, ...] | None = None
    decay_years: Annotated[tuple[Years, ...], Meta(min_length=1, max_length=2)] = (2.0, 10.0)


class QuoteList(Ageing, frozen=True):
    quotes: tuple[str, ...] = ()


class VolConfig(Ageing, frozen=True):
    quotes: Annotated[tuple[str, ...], Meta(min_length=1)]
    model: Literal["normal", "lognormal"] = "normal"
    shift: Annotated[float, Meta(ge=0, le=0.2)] = 0.0


class MarketConfig(Table, frozen=True):
    stale_after_seconds: Positive | None = None  # the default depends on the clock
    max_jump_bp: Positive = 50.0


class FeedConfig(HasHours, frozen=True):
    """A feed of trades that sends heartbeats."""

    silent_after_seconds: Annotated[float, Meta(gt=0, le=1e8)] = 60.0
    nodes: Annotated[tuple[str, ...], Meta(min_length=1, max_length=1000)] | None = None  # by default all


Role = Literal["viewer", "trader", "risk", "feed"]


class User(Table, frozen=True):
    role: Role
    token_sha256: Annotated[str, Meta(pattern="^[0-9a-fA-F]{64}$")]
    nodes: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None  # all that they may see and act on


class WorkflowConfig(Table, frozen=True):
    escalate_after_seconds: Annotated[float, Meta(gt=0, le=1e7)] = 900.0
    max_increase_hours: Annotated[float, Meta(gt=0, le=1e4)] = 168.0
    order_webhook: Annotated[str, Meta(pattern=r"^https?://[^\s/@]+(/\S*)?$")] | None = None


class HttpConfig(Table, frozen=True):
    """Rate limits, for each user on each worker. Twice as many requests may come at once."""

    requests_per_second: Annotated[float, Meta(ge=1, le=1e6)] = 200.0
    feed_requests_per_second: Annotated[float, Meta(ge=1, le=1e6)] = 10_000.0


class ClusterConfig(Table, frozen=True):
    """The keys of `[cluster]`. The first two apply only when the topics are created."""

    shards: Annotated[int, Meta(ge=1, le=256)] = 4
    replication_factor: Annotated[int, Meta(ge=1, le=10)] | None = None  # 3, or as many as there are brokers
    shard_timeout_seconds: Annotated[float, Meta(ge=0.1, le=600)] = 3.0


class Config(Table, frozen=True):
    """The whole configuration file."""

    curves: Annotated[dict[str, CurveConfig], Meta(min_length=1)]
    currency: str = "USD"
    clock: Literal["wall", "events"] = "wall"
    timezone: str = "UTC"
    key_rates: tuple[str, ...] = ("2Y", "5Y", "10Y", "30Y")
    key_rate_shape: Literal["triangular", "flat"] = "triangular"
    rate_range: tuple[float, float] | None = None
    market: MarketConfig = MarketConfig()
    vols: dict[str, VolConfig] = {}
    models: dict[str, ShortRateModel] = {}
    fx: QuoteList = QuoteList()
    prices: QuoteList = QuoteList()
    aliases: dict[str, str] = {}
    books: dict[str, str] = {}
    hierarchy: Annotated[tuple[str, ...], Meta(max_length=100_000)] = ()  # every book, if any is declared
    feeds: Annotated[dict[str, FeedConfig], Meta(max_length=1000)] = {}
    limits: tuple[Limit, ...] = ()
    hedges: tuple[HedgeRule, ...] = ()
    var: VarConfig | None = None
    stress: tuple[Stress, ...] = ()
    files: FilesConfig = FilesConfig()
    fpml: FpmlConfig = FpmlConfig()
    users: dict[str, User] = {}
    workflow: WorkflowConfig = WorkflowConfig()
    http: HttpConfig = HttpConfig()
    cluster: ClusterConfig = ClusterConfig()
    calendars: dict[str, CalendarRules] = {}
    indices: dict[str, Index] = {}
    bonds: dict[str, BondMarket] = {}
    futures: dict[str, FutureContract] = {}
    bond_futures: dict[str, BondFutureContract] = {}
