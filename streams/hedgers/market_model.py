"""The market model's fit to the live quotes, for the superhedge and for the report of `calibrate`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hedging.superhedge import VarianceBounds
from pricing.conventions import ShortRateModel
from pricing.dates.days import iso
from pricing.errors import PricingError, suggest
from pricing.instruments.resolved import model_input
from pricing.market.market import Market
from pricing.market.spec import MarketSpec
from pricing.models.calibration import CalibratedModel, RateModel, TargetOptions
from pricing.models.forward_covariance import Basket
from pricing.models.market_model import Covariance, Forwards, MarketModel, near_the_money
from pricing.models.vol_quotes import SwaptionQuote
from streams.config.hedges import SuperhedgeOptions
from streams.errors import InputError
from streams.hedgers.universe import is_absent

_NAMED = 0.02  # the least weight in the certificate, of at most 1, for which a quote is said to conflict
_IN_A_SENTENCE = 4
_FACTOR = 1e-4  # of a block's largest eigenvalue: a smaller one does not count in its rank
Document = dict[str, Any]


class MarketModelFit(NamedTuple):
    """A calibrated market model."""

    model: MarketModel
    not_stationary: list[str]  # the quotes whose conflict made `auto` choose blocks


def forwards_of(index: str, spec: MarketSpec, market: Market) -> Forwards:
    assert market.context is not None
    shifts = [quotes[0].shift for quotes in spec.vols.values() if quotes[0].index == index]
    if not shifts:
        raise InputError(f"{index} has no volatilities; list its swaptions or caps in [vols.{index}]")
    forwards = Forwards(index, shifts[0], market.context, market.curves)
    if absent := [name for name in forwards.block[:2] if name not in market.curves]:
        raise InputError(market.missing[absent[0]])
    return forwards


def calibrated(
    forwards: Forwards,
    spec: MarketSpec,
    market: Market,
    options: SuperhedgeOptions,
    others: Sequence[Basket] = (),
    last: Covariance | None = None,
) -> MarketModelFit:
    """Fits the market model to the quoted volatilities.

    `auto` is stationary, unless blocks halve its conflict and still bound the `others`.
    """
    own = [quote for quotes in spec.vols.values() for quote in quotes if quote.index == forwards.index]
    values = {
        quote.name: market.values[quote.group][quote.name]
        for quote in [quote for quote in own if quote.name in options.calibrate_to] or own
        if not is_absent(quote.name, spec, market)
    }
    bands = options.band_bp if isinstance(options.band_bp, dict) else dict.fromkeys(values, options.band_bp)
    if not (
        quoted := near_the_money([quote for quote in own if quote.name in values], values, bands, forwards)
    ):
        raise InputError(f"no cap or swaption of {forwards.index} near the money is live; send their ticks")
    fit = partial(MarketModel, quoted, options.objective, others=others, last=last)
    model = fit(in_blocks=options.covariance == "blocks")
    if options.covariance != "auto" or not model.certificate.any():
        return MarketModelFit(model, [])
    blocks = fit(in_blocks=True)
    bounds = VarianceBounds(blocks.bands)
    if _missed(blocks) < _missed(model) / 2 and all(
        bounds.is_bounded(blocks.layout.omega(b)) for b in others
    ):
        return MarketModelFit(blocks, [row["quote"] for row in conflicts(model)])
    return MarketModelFit(model, [])


def summary(fit: MarketModelFit) -> dict[str, Any]:
    model = fit.model
    return {
        "dynamics": "normal" if model.quoted[0].quote.shift is None else "lognormal",
        "covariance": "blocks" if model.layout.times else "stationary",
        "objective": model.fit.objective,
        "rank": _rank(model),
        "worst_miss_bp": float(np.abs((model.volatilities - model.mids) / model.per_bp).max()),
        "not_stationary": fit.not_stationary,
    }


def _fit_rows(model: MarketModel) -> list[dict[str, Any]]:
    fitted = model.volatilities
    columns = (
        each.tolist() for each in (model.mids, fitted, (fitted - model.mids) / model.per_bp, model.duals)
    )
    return [
        dict(zip(("quote", "market", "model", "miss_bp", "dual"), row, strict=True))
        for row in zip(model.names, *columns, strict=True)
    ]


def conflicts(model: MarketModel) -> list[dict[str, Any]]:
    """The quotes that conflict. Those that had to move furthest come first."""
    named = [
        row | {"weight": round(weight, 4)}
        for row, weight in zip(_fit_rows(model), model.certificate.tolist(), strict=True)
        if abs(weight) >= _NAMED
    ]
    named.sort(key=lambda row: (-round(abs(row["miss_bp"]), 1), -abs(row["weight"])))
    return [{key: value for key, value in row.items() if key != "dual"} for row in named]


def some(names: Sequence[str]) -> str:
    """Lists as many names as a sentence can hold, and counts the rest."""
    return ", ".join(names[:_IN_A_SENTENCE]) + (
        f" and {more} more" if (more := len(names[_IN_A_SENTENCE:])) else ""
    )


def _missed(model: MarketModel) -> float:
    """Beyond the bands, in all."""
    misses = np.abs(model.volatilities - model.mids) - [each.band for each in model.quoted]
    return float(np.maximum(misses, 0).sum())


def _rank(model: MarketModel) -> int:
    """The most factors that any block has."""
    spectra = map(np.linalg.eigvalsh, model.blocks(model.fit.x))
    return max(int((values > _FACTOR * max(values[-1], model.unit)).sum()) for values in spectra)


def model_report(
    spec: MarketSpec, market: Market, options: SuperhedgeOptions, bumps: Sequence[str] = ()
) -> Document:
    """The market model and Hull-White with their fit. One that has none is under `failed`, with why."""
    if not spec.vols and not spec.targets:
        raise InputError("there is nothing to calibrate; list swaptions or caps in [vols]")
    if market.context is None:
        raise InputError(
            "there is no valuation date to calibrate on; give a file with a day event, or --date"
        )
    models, short_rate, failed = dict[str, Document](), list[Document](), dict[str, str]()
    for curve, targets in spec.targets.items():
        if (model := market.models.get(name := model_input(curve))) is None:
            failed[name] = market.missing[name]
        else:
            short_rate.append(_hull_white(curve, "calibrated" if targets else "configured", model))
    in_use = {targets[0].index for targets in spec.targets.values() if targets}
    for index in dict.fromkeys(quotes[0].index for quotes in spec.vols.values()):
        name = f"{index} market model"
        try:
            fit = calibrated(forwards_of(index, spec, market), spec, market, options)
            models[index] = summary(fit) | _market_model(fit.model, bumps)
            if index not in in_use:
                name = f"{index} Hull-White trial"
                short_rate.append(_hull_white(index, "trial", _trial(fit.model, market)))
        except (InputError, PricingError) as error:
            failed[name] = str(error)
    fitted = [row["quote"] for model in models.values() for row in model["quotes"]]
    if fitted and (unknown := [quote for quote in bumps if quote not in fitted]):
        raise InputError(f"{unknown[0]!r} is not among the quotes fitted; {suggest(unknown[0], fitted)}")
    return {
        "date": iso(market.context.today),
        "market_model": models,
        "hull_white": short_rate,
        "failed": failed,
    }


def _market_model(model: MarketModel, bumps: Sequence[str]) -> Document:
    return {
        "objective_value": model.fit.value,
        "quotes": _fit_rows(model),
        "conflicts": conflicts(model),
        "blocks": list(_blocks(model, [quote for quote in bumps if quote in model.names])),
    }


def _blocks(model: MarketModel, bumps: Sequence[str]) -> Iterator[Document]:
    layout = model.layout
    changes = {quote: model.blocks(model.response[model.names.index(quote)]) for quote in bumps}
    for n, (first, matrix) in enumerate(zip(layout.firsts, model.blocks(model.fit.x), strict=True)):
        yield {
            "until": layout.times[n] / 12 if layout.times else None,
            "forwards": [[start / 12, end / 12] for start, end in pairwise(layout.edges[first:])],
            "volatilities": np.sqrt(np.diag(matrix)).tolist(),
            "matrix": matrix.tolist(),
            "change": {quote: blocks[n].tolist() for quote, blocks in changes.items()},
        }


def _trial(model: MarketModel, market: Market) -> CalibratedModel:
    """On the swaptions if there are any, as a model in `[models]` would be."""
    assert market.context is not None
    quotes = [each.quote for each in model.quoted]
    quotes = [quote for quote in quotes if isinstance(quote, SwaptionQuote)] or quotes
    targets = TargetOptions(quotes, market.context.today, market.context)
    values = dict(zip(model.names, model.mids.tolist(), strict=True))
    terms = targets.pricer.on(market.curves).values
    return CalibratedModel(ShortRateModel(), targets, values, market.curves, terms, None)


def _hull_white(curve: str, source: str, model: RateModel) -> Document:
    rate, values = model.rate, model.values if isinstance(model, CalibratedModel) else {}
    return {
        "curve": curve,
        "source": source,
        "mean_reversion": rate.mean_reversion,
        "volatility": rate.volatility[0] if len(rate.volatility) == 1 else list(rate.volatility),
        "beta": rate.beta,
        "quotes": [
            {"quote": quote, "market": values[quote], "price_error": miss}
            for quote, miss in model.misses.items()
        ],
    }
