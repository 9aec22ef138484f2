"""A proposal's picture: the ladder of risk before and after, or its method's own chart."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streams.events.outputs import Proposal
from streams.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, as_money, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {"delta": "Delta by quote", "key_rate": "Key rates"}
_MOST_ROWS = 20


def draw(proposal: Proposal, currency: str, path: Path) -> None:
    charts = {"control": _control, "put": _put, "superhedge": _superhedge}
    with canvas(path, f"{proposal.method} hedge for {proposal.node} on {proposal.date}") as figure:
        charts.get(proposal.method, _ladders)(figure, proposal, currency)


def _ladders(figure: "Figure", proposal: Proposal, currency: str) -> None:
    for axes, measure in zip(figure.subplots(1, 2, width_ratios=(3, 2)), _TITLES, strict=True):
        _ladder(axes, proposal, measure, currency)


def _ladder(axes: "Axes", proposal: Proposal, measure: str, currency: str) -> None:
    """A node's delta or key rates by bucket, before and after the hedge."""
    buckets = proposal.details["ladder"].get(measure, {})
    places, (before, after) = np.arange(len(buckets)), np.reshape(list(buckets.values()), (-1, 2)).T
    axes.barh(places - 0.2, before, 0.4, color=GREY, label=f"before (sum {before.sum():,.0f})")
    axes.barh(places + 0.2, after, 0.4, color=BLUE, label=f"after (sum {after.sum():,.0f})")
    bounds = [
        (bound, list(buckets).index(row.bucket))
        for row in proposal.after
        if (row.node, row.measure) == (proposal.node, measure) and row.bucket in buckets
        for bound in (row.min, row.max)
        if bound is not None
    ]
    if bounds:
        at, rows = np.array(bounds).T
        axes.vlines(at, rows - 0.45, rows + 0.45, color=RED, label="limit")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(places, list(buckets))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set(title=_TITLES[measure], xlabel=f"{currency} per +1 bp")
    axes.locator_params(axis="x", nbins=5)
    as_money(axes.xaxis)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3 if measure == "delta" else 2)


def _control(figure: "Figure", proposal: Proposal, currency: str) -> None:
    """The no-trade band, through time and across rates, beside the ladder."""
    details = proposal.details
    if "band_by_day" not in details:
        _ladder(figure.subplots(), proposal, "delta", currency)
        return
    figure.set_figwidth(13)
    in_time, in_rate, buckets = figure.subplots(1, 3)
    in_rate.sharey(in_time)
    by_day, by_rate, z = details["band_by_day"], details["band_by_rate"], details["z"]

    _band(in_time, by_day["day"], by_day)
    in_time.plot(0, z["before"], "o", color=GREY, label="before", clip_on=False, zorder=3)
    in_time.plot(0, z["after"], "D", color=BLUE, label="after", clip_on=False, zorder=3, markersize=5)
    if proposal.trades:
        in_time.annotate(
            "", (0, z["after"]), (0, z["before"]), arrowprops={"arrowstyle": "->", "color": GREY}
        )
    in_time.set(title="No-trade band, if rates follow the forwards", xlabel="business days from now")
    in_time.set_ylabel(f"z: a year's volatility of P&L, {currency} (long bonds above 0)")
    as_money(in_time.yaxis)

    rates = 100 * np.array(by_rate["rate"])
    _band(in_rate, rates, by_rate)
    in_rate.plot(rates, z["after"] + np.array(by_rate["drift"]), color=BLUE, label="z if left alone")
    in_rate.set(title=f"The band on day {by_rate['day']:g}", xlabel="short rate, %")
    in_rate.tick_params(labelleft=False)
    for axes in (in_time, in_rate):
        axes.axhline(0, color="black", linewidth=0.8)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)
    _ladder(buckets, proposal, "delta", currency)


def _band(axes: "Axes", along: Any, band: dict[str, Any]) -> None:
    low, high = np.array([band["low"], band["high"]], float)
    axes.fill_between(along, low, high, color=GREEN, alpha=0.2, linewidth=0, label="hold")
    axes.plot(along, np.transpose([low, high]), ".-", color=GREEN, linewidth=1)
    if len(empty := np.array(along)[np.isnan(low)]):
        axes.plot(empty, 0 * empty, "x", color=RED, label="limits cannot be met")


def _put(figure: "Figure", proposal: Proposal, currency: str) -> None:
    """The line of cost against risk."""
    details, axes = proposal.details, figure.subplots()
    costs, risks = np.array(details["line"]).T
    measure = f"{details['alpha'] * 100:g}% {'VaR' if details['measure'] == 'var' else 'TVaR'}"
    axes.plot(costs, risks, color=BLUE, label="least risk for the money")
    axes.plot(0, details["risk_before"], "o", color=GREY, label=f"unhedged: {details['risk_before']:,.0f}")
    if details["whole_put"] is not None:
        axes.axvline(
            details["whole_put"],
            color=GREY,
            linestyle=":",
            label="the whole best put; beyond it the strike rises",
        )
    if details["fraction"]:
        chosen = f"{details['fraction']:.0%} of the face at {details['clean_strike']:.3f}"
        label = f"proposed, {chosen}: {details['risk_after']:,.0f}"
        axes.plot(details["premium"], details["risk_after"], "o", color=ORANGE, markersize=9, label=label)
    axes.set(
        title=f"Cost against risk, for a sale on {details['horizon']}",
        xlabel=f"Premium, {currency}",
        ylabel=f"{measure} with the premium, {currency}",
    )
    as_money(axes.xaxis)
    as_money(axes.yaxis)
    axes.legend(loc="upper right")


def _superhedge(figure: "Figure", proposal: Proposal, currency: str) -> None:
    """Each swaption's bounds, and the static hedge in quoted options."""
    left, right = figure.subplots(1, 2)
    _bounds(left, proposal.details["swaptions"][:_MOST_ROWS], currency)
    _static_hedge(right, proposal.details["notionals"])


def _bounds(axes: "Axes", rows: Sequence[Mapping[str, Any]], currency: str) -> None:
    """Each swaption's bounds relative to its price, so that swaptions of any size can share the axis."""
    places = np.arange(len(rows))
    model, lower, upper = (
        np.array([np.nan if row[name] is None else row[name] - row["price"] for row in rows])
        for name in ("model", "lower", "upper")
    )
    reach = max(
        float(np.nanmax(np.abs([model, lower, upper]))), 0.01 * max(row["price"] for row in rows), 1.0
    )
    ends = np.nan_to_num(upper, nan=1.1 * reach)
    axes.plot([lower, ends], [places, places], color=BLUE, linewidth=2)
    axes.plot([*lower, *upper], [*places, *places], "|", color=BLUE, markersize=16, mew=2, label="bounds")
    if (unbounded := np.isnan(upper)).any():
        axes.plot(ends[unbounded], places[unbounded], ">", color=RED, label="no upper bound")
    axes.plot(model, places, "o", color=ORANGE, label="calibrated model")
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(places, [f"{row['trade'][:24]}, {row['position']}: {row['price']:,.0f}" for row in rows])
    axes.set(title="Price bounds", xlabel=f"{currency} above its price in the book")
    axes.set(xlim=(-1.2 * reach, 1.2 * reach), ylim=(len(rows) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=4)
    as_money(axes.xaxis)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)


def _static_hedge(axes: "Axes", notionals: Mapping[str, float]) -> None:
    largest = sorted(notionals, key=lambda name: -abs(notionals[name]))[:_MOST_ROWS]
    names = [name for name in notionals if name in largest]
    sizes = [notionals[name] / 1e6 for name in names]
    axes.barh(names, sizes, 0.6, color=[GREEN if size > 0 else RED for size in sizes])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(axis="y", visible=False)
    part = f", the largest {len(names)} of {len(notionals)}" if len(names) < len(notionals) else ""
    axes.set(title=f"Static hedge{part}" if names else "Nothing to trade", xlabel="Notional bought, millions")
    axes.set(yticks=range(len(names)), ylim=(max(len(names), 1) + 0.5, -1.5))
