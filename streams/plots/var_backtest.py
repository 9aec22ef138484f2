"""A VaR backtest's picture: each method's VaR against the P&L, and its exceptions against the Basel zones."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pricing.statistics.coverage import BASEL_DAYS, traffic_light
from streams.backtest.var_results import VarBacktest, exceptions, running_counts
from streams.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, as_dates, as_money, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"historical": BLUE, "scaled": GREEN, "covariance": PURPLE, "monte-carlo": "black"}


def draw(found: VarBacktest, path: Path) -> None:
    has_runs = len(found.days) > BASEL_DAYS
    panels = len(found.methods) + has_runs
    with canvas(path, found.title, (10, 1 + 1.7 * panels)) as figure:
        axes = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        for own, method in zip(axes, found.methods, strict=False):
            own.sharey(axes[0])
            _against_pnl(own, found, method)
        if has_runs:
            _zones(axes[-1], found)
        as_dates(axes[-1].xaxis, 3, 12)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _against_pnl(axes: "Axes", found: VarBacktest, method: str) -> None:
    dates, pnl = np.array([day.next_date for day in found.days]), np.array([day.pnl for day in found.days])
    flags, tests = exceptions(found.days, method), found.methods[method]
    width = float(np.clip(300 / len(dates), 0.3, 2))
    axes.vlines(dates, 0, pnl, color=GREY, linewidth=width, label="hypothetical P&L")
    axes.plot(dates, [-day.var[method] for day in found.days], color=_COLOURS[method], linewidth=0.9)
    axes.plot(dates[flags], pnl[flags], "o", color=RED, markersize=2.5, label="loss beyond the VaR line")
    noun = "exception" if tests.exceptions == 1 else "exceptions"
    title = f"{method}: {tests.exceptions:,} {noun}, {tests.expected:,.1f} expected"
    axes.set(title=title, ylabel=found.currency, xmargin=0.01)
    as_money(axes.yaxis)


def _zones(axes: "Axes", found: VarBacktest) -> None:
    dates = np.array([day.next_date for day in found.days[BASEL_DAYS - 1 :]])
    for method in found.methods:
        counts = running_counts(exceptions(found.days, method))
        axes.step(dates, counts, where="post", color=_COLOURS[method], linewidth=0.9, label=method)
    zones = [traffic_light(count, BASEL_DAYS, found.confidence) for count in range(BASEL_DAYS + 1)]
    yellow, red = zones.index("yellow") - 0.5, zones.index("red") - 0.5
    top = 1.35 * max(red, *(tests.worst_light.exceptions for tests in found.methods.values()))
    for low, high, colour in ((0, yellow, GREEN), (yellow, red, ORANGE), (red, top, RED)):
        axes.axhspan(low, high, color=colour, alpha=0.13, linewidth=0)
    axes.set(
        title=f"Exceptions in the last {BASEL_DAYS} days, and the Basel zones", ylim=(0, top), xmargin=0.01
    )
    axes.locator_params(axis="y", integer=True)
    axes.legend(loc="upper left", ncols=len(found.methods), borderaxespad=0)
