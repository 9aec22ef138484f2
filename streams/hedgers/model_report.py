"""The market model and Hull-White with their fit, as `calibrate` shows them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pricing.conventions import ShortRateModel
from pricing.dates.days import iso
from pricing.errors import PricingError, suggest
from pricing.instruments.resolved import model_input
from pricing.market.market import Market
from pricing.market.spec import MarketSpec
from pricing.models.calibration import CalibratedModel, RateModel, TargetOptions
from pricing.models.market_model import MarketModel
from pricing.models.vol_quotes import SwaptionQuote
from streams.config.hedges import SuperhedgeOptions
from streams.errors import InputError
from streams.hedgers.market_models import calibrated, conflicts, fit_rows, forwards_of, summary

Document = dict[str, Any]


def model_report(
    spec: MarketSpec, market: Market, options: SuperhedgeOptions, bumps: Sequence[str] = ()
) -> Document:
    """A model that cannot be fitted is under `failed`, with the reason."""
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
            found = calibrated(forwards_of(index, spec, market), spec, market, options)
            models[index] = summary(found) | _market_model(found.model, bumps)
            if index not in in_use:
                name = f"{index} Hull-White trial"
                short_rate.append(_hull_white(index, "trial", _trial(found.model, market)))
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
        "quotes": fit_rows(model),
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
