"""A backtest's picture: P&L, limit use and cost through time, and each policy's volatility for its cost."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pricing.arrays import Floats
from streams.backtest.results import Backtest, PolicyResult
from streams.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, as_dates, as_money, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {
    "none": GREY,
    "duration": ORANGE,
    "duration-daily": PURPLE,
    "key-rate": BLUE,
    "key-rate-daily": "#56b4e9",
    "control": GREEN,
    "delta": "black",
}


def draw(found: Backtest, path: Path) -> None:
    with canvas(path, f"Backtest of {found.node}, {found.first} to {found.last}", (11, 7)) as figure:
        (pnl, limits), (cost, trade_off) = figure.subplots(2, 2)
        for name, result in found.policies.items():
            _through_time(pnl, limits, cost, name, result)
            if result.volatility is not None:
                trade_off.plot(result.cost, result.volatility, "o", color=COLOURS[name], clip_on=False)
        has_gaps = any(result.pnl is None for result in found.policies.values())
        title = "P&L to date, after cost" + (" (unknown days are left out)" if has_gaps else "")
        pnl.set(title=title, ylabel=found.currency)
        cost.set(title="Cost to date", ylabel=found.currency)
        _label_limits(limits, found)
        for axes in (pnl, limits, cost):
            axes.set(xlim=(found.first, found.last))
            as_dates(axes.xaxis, 1, 9)
        trade_off.set(title="Volatility against cost", xlabel=f"cost, {found.currency}", xlim=0, ylim=0)
        trade_off.set(ylabel=f"daily P&L volatility, {found.currency}")
        trade_off.locator_params(axis="x", nbins=5)
        for axis in (pnl.yaxis, cost.yaxis, trade_off.xaxis, trade_off.yaxis):
            as_money(axis)
        figure.legend(*pnl.get_legend_handles_labels(), loc="outside lower center", ncols=len(COLOURS))


def _through_time(pnl: "Axes", limits: "Axes", cost: "Axes", name: str, result: PolicyResult) -> None:
    days, colour = result.days, COLOURS[name]
    dates, daily = np.array([day.date for day in days]), _floats(day.pnl for day in days)
    pnl.plot(dates, np.where(np.isnan(daily), np.nan, np.nancumsum(daily)), color=colour, lw=1.2, label=name)
    limits.plot(dates, _floats(day.utilisation_after for day in days), color=colour, lw=1.0)
    cost.plot(dates, np.cumsum([day.cost for day in days]), color=colour, lw=1.2, drawstyle="steps-post")


def _label_limits(axes: "Axes", found: Backtest) -> None:
    if all(result.breach_after is None for result in found.policies.values()):
        axes.set(title="No limit covers this node", yticks=[])
        return
    axes.axhline(1, color=RED, linewidth=0.8, linestyle="--")
    axes.set(title="Most used limit, after the hedge", ylim=0)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")


def _floats(figures: Iterable[float | None]) -> Floats:
    return np.array([np.nan if figure is None else figure for figure in figures])
