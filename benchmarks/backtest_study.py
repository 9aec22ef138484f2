"""Does control reach key-rate's P&L volatility at 30% less cost, when it is set on another year?

Give two files of the Treasury's daily par yields, each of a year that the simulated client flow covers.
On one file, the risk aversion is the cheapest of the grid that is no more volatile than the baseline, or
failing that the least volatile. It is then measured against the same baseline on the other file.
"""

import argparse
import tomllib
from pathlib import Path

from threadpoolctl import threadpool_limits

from streams.backtest.runner import backtest_hedging
from streams.backtest.selection import BacktestRequest
from streams.config.settings import settings_from
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.source import Source
from streams.plots.backtest import COLOURS
from streams.plots.canvas import as_money, canvas

ROOT = Path(__file__).resolve().parents[1]
CONFIG, FLOW = ROOT / "config/backtest.toml", ROOT / "examples/simulated_client_flow.jsonl"

BASELINES = ("key-rate", "key-rate-daily")
AVERSIONS = (0.25, 0.5, 1, 2, 4, 16)
WARNINGS = (0.6, 0.4, 0.2)  # a tighter warning level gives key-rate a no-trade band too
SAVING = 0.3

# A policy, and its risk aversion or warning level.
RUNS = [(policy, None) for policy in ("none", "duration", "duration-daily", "key-rate")]
RUNS += [*(("key-rate", warn) for warn in WARNINGS), ("key-rate-daily", None)]
RUNS += [("control", aversion) for aversion in AVERSIONS]


def measure(curves, flow, policy, setting):
    config, keys = tomllib.loads(CONFIG.read_text()), {}
    if policy == "control":
        keys = {policy: {"risk_aversion": setting}}
    elif setting is not None:
        config["limits"] = [limit | {"warn": setting} for limit in config["limits"]]
    settings, sources = settings_from(config), [Source(curves), Source(flow)]
    found = backtest_hedging(
        settings,
        lambda: read_files(sources, Options(settings=settings)),
        BacktestRequest(None, [policy], keys),
    )
    if not found.whole:
        raise SystemExit(f"{label(policy, setting)} on {curves}: {found.notes[0]}")
    return found


def label(policy, setting):
    return (
        policy
        if setting is None
        else f"{policy}, {'risk aversion' if policy == 'control' else 'warn'} {setting:g}"
    )


def chosen(outcomes, baseline):
    grid = {aversion: outcomes["control", aversion] for aversion in AVERSIONS}
    calm = [aversion for aversion in grid if grid[aversion].volatility <= outcomes[baseline, None].volatility]
    return min(calm, key=lambda n: grid[n].cost) if calm else min(grid, key=lambda n: grid[n].volatility)


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def print_policies(years):
    def cells(each):
        figures = (f"{figure:,.0f}" for figure in (each.volatility, each.cost, each.tickets))
        return *figures, f"{each.breach_before} / {each.breach_after}"

    print_table(
        ["policy", *(name for year in years for name in (f"{year} volatility", "cost", "tickets", "breach"))],
        (
            [label(*run), *(cell for outcomes in years.values() for cell in cells(outcomes[run]))]
            for run in RUNS
        ),
    )


def print_verdicts(years):
    rows = []
    for baseline in BASELINES:
        for set_on, measured_on in (list(years), list(years)[::-1]):
            aversion = chosen(years[set_on], baseline)
            ours, theirs = years[measured_on]["control", aversion], years[measured_on][baseline, None]
            volatility, cost = ours.volatility / theirs.volatility - 1, ours.cost / theirs.cost - 1
            verdict = "met" if volatility <= 0 and cost <= -SAVING else "missed"
            rows.append(
                [
                    baseline,
                    set_on,
                    f"{aversion:g}",
                    measured_on,
                    f"{volatility:+.1%}",
                    f"{cost:+.1%}",
                    verdict,
                ]
            )
    print_table(["baseline", "set on", "risk aversion", "measured on", "volatility", "cost", "aim"], rows)


def draw(years, spans, path):
    with canvas(path, "Volatility against cost: Treasury curves, simulated client flow", (9, 4)) as figure:
        for axes, (year, outcomes) in zip(figure.subplots(1, 2, sharey=True), years.items(), strict=True):
            for policy in dict.fromkeys(policy for policy, _ in RUNS):
                points = [(each.cost, each.volatility) for run, each in outcomes.items() if run[0] == policy]
                style = "o-" if len(points) > 1 else "o"
                axes.plot(*zip(*points, strict=True), style, color=COLOURS[policy], label=policy, ms=5)
            axes.set(title=spans[year], xlabel="cost, USD")
            axes.locator_params(axis="x", nbins=4)
            as_money(axes.xaxis)
            as_money(axes.yaxis)
        figure.axes[0].set(ylabel="daily P&L volatility, USD", ylim=0)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", nargs=2, type=Path)
    parser.add_argument("--flow", type=Path, default=FLOW, help="another book, as backtest_flow.py prints")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    threadpool_limits(1)
    years, spans = {}, {}
    for curves in options.curves:
        runs = {run: measure(curves, options.flow, *run) for run in RUNS}
        found = runs[RUNS[0]]
        if (year := str(found.first.year)) in years:
            raise SystemExit(f"both files start in {year}; give two different years")
        years[year] = {run: each.policies[run[0]] for run, each in runs.items()}
        spans[year] = f"{found.first} to {found.last}, {found.closes} closes"
    print("; ".join(spans.values()), end="\n\n")
    print_policies(years)
    print_verdicts(years)
    if options.plot:
        draw(years, spans, options.plot)


if __name__ == "__main__":
    main()
