"""The calibrated models and their fit to each quote, as text tables."""

from collections.abc import Sequence

from rich.console import Console

from streams.cli.render.tables import fixed, plain, print_table
from streams.hedgers.market_model import Document, some

_MOST_BLOCKS = 10  # as columns
_SOURCES = {
    "calibrated": "calibrated",
    "configured": "as configured, and fitted to nothing",
    "trial": "calibrated for comparison; no trade is valued on it",
}


def print_models(out: Console, document: Document) -> None:
    out.print(f"Models on {document['date']}")
    for index, model in document["market_model"].items():
        _print_market_model(out, index, model)
    for model in document["hull_white"]:
        _print_hull_white(out, model)
    print_table(out, "Not fitted", ["model", "reason"], document["failed"].items(), left=2)


def _print_market_model(out: Console, index: str, model: Document) -> None:
    weights = {row["quote"]: f"{row['weight']:+.2f}" for row in model["conflicts"]}
    shape = "in blocks" if model["covariance"] == "blocks" else "stationary"
    print_table(
        out,
        f"{index} market model: {model['dynamics']}, {shape}, {model['objective']}, rank {model['rank']}",
        ["quote", "market", "model", "miss, bp", "dual", *(["conflict"] if weights else [])],
        (
            [
                row["quote"],
                *(f"{row[side]:.4%}" for side in ("market", "model")),
                fixed(row["miss_bp"], 2),
                fixed(row["dual"], 4),
                *([weights.get(row["quote"], "")] if weights else []),
            ]
            for row in model["quotes"]
        ),
        left=1,
    )
    if weights:
        out.print(
            plain(f"These conflict, so the nearest set that does not was fitted: {some(list(weights))}")
        )
    if names := model["not_stationary"]:
        out.print(plain(f"It is in blocks because no stationary covariance meets {some(names)}"))
    blocks = model["blocks"][:_MOST_BLOCKS]
    _print_forwards(
        out, f"{index} forward volatilities", blocks, [block["volatilities"] for block in blocks], ".4%"
    )
    for quote in blocks[0]["change"]:
        changes = [
            [
                1e4 * block["change"][quote][n][n] / max(2 * vol, 1e-6)
                for n, vol in enumerate(block["volatilities"])
            ]
            for block in blocks
        ]
        _print_forwards(out, f"Their change in bp, for 1 bp more of {quote}", blocks, changes, "+z.3f")
    if len(model["blocks"]) > len(blocks):
        out.print(f"These are the first {len(blocks)} of {len(model['blocks'])} blocks; --json has all")


def _print_forwards(
    out: Console, title: str, blocks: Sequence[Document], columns: Sequence[Sequence[float]], form: str
) -> None:
    """A row for each forward and a column for each block. Later blocks lack the forwards that have ended."""
    periods = [f"{start:g} to {end:g}" for start, end in blocks[0]["forwards"]]
    cells = [[""] * (len(periods) - len(column)) + [format(x, form) for x in column] for column in columns]
    headings = ["years ahead"]
    headings += ["always" if block["until"] is None else f"until {block['until']:.3g}Y" for block in blocks]
    print_table(out, title, headings, zip(periods, *cells, strict=True), left=1)


def _print_hull_white(out: Console, model: Document) -> None:
    levels = model["volatility"] if isinstance(model["volatility"], list) else [model["volatility"]]
    name = f"short-rate model with beta {model['beta']:g}" if model["beta"] else "Hull-White"
    title = (
        f"{model['curve']} {name}, {_SOURCES[model['source']]}: "
        f"mean reversion {model['mean_reversion']:.4f}, "
        f"volatility {', '.join(f'{level:.4%}' for level in levels)}"
    )
    rows = [[row["quote"], f"{row['market']:.4%}", f"{row['price_error']:+z.2%}"] for row in model["quotes"]]
    print_table(out, title, ["quote", "market", "price error"], rows, left=1)
    if not rows:
        out.print(f"\n{plain(title)}")
