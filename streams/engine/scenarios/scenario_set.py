"""A day's scenarios: those of every VaR method and every stress, stacked for one revaluation."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.market.market import Market
from pricing.scenarios.moves import QuoteMoves
from pricing.statistics.sampling import normal_paths
from pricing.statistics.volatility import Forecast, rescaled
from streams.config.measures import MEASURES
from streams.config.scenarios import VarConfig, VarMethod
from streams.config.settings import Settings
from streams.engine.scenarios.history import HistoryWindow, QuoteHistory
from streams.engine.scenarios.stress import NoHistory, StressShifts


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """The quotes' moves in every scenario, and why any figure cannot be had from them.

    Inputs are named as in `Market.inputs`. A subject is a VaR method, or `stress:` and an id.
    """

    moves: QuoteMoves
    slices: dict[str, slice] = field(default_factory=dict)  # by method; covariance has none
    stress: dict[str, int] = field(default_factory=dict)  # the row of each id that can be given
    dates: tuple[Day, ...] = ()  # on which the changes of the historical and the scaled rows ended
    covariance: Floats | None = None  # of tomorrow's changes of `moves.quotes`; zero for blind ones
    reasons: dict[str, str] = field(default_factory=dict)  # by subject: why no node has it
    blind: dict[str, str] = field(default_factory=dict)  # by input: why a node that needs it has no VaR
    stress_blind: dict[str, dict[str, str]] = field(default_factory=dict)  # the same, by id and then input
    caveats: dict[str, str] = field(default_factory=dict)  # by input: what to say beside such a node's VaR

    @cached_property
    def largest_move(self) -> float:
        """Of any quote in any scenario."""
        return float(np.abs(self.moves.changes).max(initial=0.0))

    def why_not(self, subject: str, inputs: Iterable[str]) -> str | None:
        """The reason that a node whose trades need these inputs has no figure for the subject."""
        is_stress = subject.startswith("stress:")
        blind = self.stress_blind.get(subject.removeprefix("stress:"), {}) if is_stress else self.blind
        return self.reasons.get(subject) or next((blind[name] for name in inputs if name in blind), None)


def subject_of(var: VarConfig | None, measure: str, bucket: str | None) -> str:
    """The scenarios that a limit on this measure rests on."""
    return f"stress:{bucket}" if MEASURES[measure].needs == "stress" or var is None else var.method


def scenario_set(settings: Settings, history: QuoteHistory, market: Market) -> ScenarioSet:
    """From the closes before the market's date."""
    var = settings.config.var
    config, methods = var or VarConfig(), var.methods if var else ()
    if market.context is None:
        ids = [f"stress:{name}" for stress in settings.config.stress for name in stress.scenarios]
        reasons = dict.fromkeys([*methods, *ids], "there is no valuation date; send a day event")
        return ScenarioSet(QuoteMoves((), np.zeros((0, 0))), reasons=reasons)
    window = HistoryWindow(settings, history, market, market.context.today)
    forecast = window.forecast(config.estimator) or window.forecast("ewma")
    # A model's own volatility has no history, but a stress may move it.
    quotes = (*window.quotes, *(name for name in settings.columns.vega if name not in settings.quotes))
    spare = len(quotes) - len(window.quotes)
    blocks, slices, reasons = [np.zeros((0, len(quotes)))], dict[str, slice](), {}
    for method in methods:
        if shortage := window.shortage(config.window):
            reasons[method] = shortage
        elif method != "covariance":
            first = sum(map(len, blocks))
            blocks.append(np.pad(_scenarios(method, config, window, forecast), ((0, 0), (0, spare))))
            slices[method] = slice(first, first + len(blocks[-1]))
    stresses, rows, stress_blind = StressShifts(settings, history, market, quotes), {}, {}
    for stress in settings.config.stress:
        for name, shock in stress.scenarios.items():
            try:
                changes = stresses.changes(stress, shock)
            except NoHistory as reason:
                reasons[f"stress:{name}"] = str(reason)
                continue
            rows[name] = sum(map(len, blocks))
            blocks.append(np.nan_to_num(changes)[None])
            stress_blind[name] = stresses.blind(stress, changes)
    return ScenarioSet(
        QuoteMoves(quotes, np.vstack(blocks)),
        slices,
        rows,
        window.dates,
        None if forecast is None else np.pad(forecast.covariance, (0, spare)),
        reasons,
        window.blind,
        stress_blind,
        window.caveats,
    )


def _scenarios(
    method: VarMethod, config: VarConfig, window: HistoryWindow, forecast: Forecast | None
) -> Floats:
    if method == "historical":
        return window.changes
    assert forecast is not None  # the configuration's check makes a full window long enough
    if method == "scaled":
        return rescaled(window.changes, forecast)
    return normal_paths(forecast.covariance, config.paths, config.seed)
