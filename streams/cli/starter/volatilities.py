"""The volatilities and models of a starting configuration, where its trades need them."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

from pricing.conventions import Conventions
from pricing.instruments.resolved import vols_input
from pricing.models.vol_quotes import VolQuote
from streams.cli.starter.draft import Draft, Section
from streams.cli.starter.quotes import for_surface
from streams.cli.starter.survey import Needs


def add_options(
    offered: Mapping[str, Sequence[VolQuote]], needs: Needs, currencies: Mapping[str, str], draft: Draft
) -> None:
    """`offered` is by surface, and `currencies` has that of each configured curve."""
    surfaces = {name: chosen for name, found in offered.items() if (chosen := for_surface(found))}
    used = [name for index in Conventions().indices for name in _surfaces_for(index, needs, surfaces, draft)]
    fitted = {curve: _model_index(curve, needs, currencies, surfaces, draft) for curve in needs.models}
    used += [vols_input(index, "swaption") for index in fitted.values() if index]
    by_index: defaultdict[str, list[VolQuote]] = defaultdict(list)
    for quote in (quote for name in dict.fromkeys(used) for quote in surfaces[name]):
        by_index[quote.index].append(quote)
    for index, chosen in by_index.items():
        keys: dict[str, object] = {"quotes": [quote.name for quote in chosen]}
        if all(quote.shift is not None for quote in chosen):
            keys["model"] = "lognormal"
            draft.notes.append(
                f"the {index} volatilities are too large to be normal ones, so they are taken as lognormal; "
                f"if they are shifted, set shift in [vols.{index}]"
            )
        draft.sections.append(Section(("vols", index), keys, "For the options. Of many, a grid is taken."))
    for curve, source in fitted.items():
        if source:
            comment = f"Hull-White, fitted to the {source} swaptions at the money."
            draft.sections.append(Section(("models", curve), {}, comment))


def _surfaces_for(index: str, needs: Needs, surfaces: Container[str], draft: Draft) -> list[str]:
    swaptions, caps, used = vols_input(index, "swaption"), vols_input(index, "cap"), []
    for name, example in ((swaptions, f"{index}.SWAPTION.1Y.10Y"), (caps, f"{index}.CAP.5Y.400")):
        if needs.vols[name] and name in surfaces:
            used.append(name)
        elif needs.vols[name] and swaptions in surfaces:
            used.append(swaptions)
            draft.notes.append(
                f"no file has {name}, so each caplet takes that of the shortest swaption; "
                f"add quotes like {example}"
            )
        elif needs.vols[name]:
            draft.missing.append(
                f"{needs.vols[name]:,} of the trades need {name}, but no file has any; "
                f"add normal volatilities like {example}, and run init again"
            )
    return used


def _model_index(
    curve: str, needs: Needs, currencies: Mapping[str, str], surfaces: Container[str], draft: Draft
) -> str | None:
    """The index whose swaptions the curve's model can be fitted to."""
    conventions = Conventions()
    able = [
        index
        for index in conventions.indices
        if index in currencies and currencies[index] == currencies.get(curve)
        if vols_input(index, "swaption") in surfaces
    ]
    own = [index for index in able if conventions.swap_block(index).discount == curve]
    if not able:
        draft.missing.append(
            f"{needs.models[curve]:,} of the trades need a model of {curve}, and no file has swaption "
            f"volatilities to fit it to; add some, or add [models.{curve}] with a mean_reversion and a "
            "volatility of your own, such as 0.05 and 0.01"
        )
    elif not own:
        draft.notes.append(
            f"the model of {curve} is fitted to {able[0]} swaptions, as no file has options on {curve}; "
            f"to choose its numbers, set mean_reversion and volatility in [models.{curve}]"
        )
    return next(iter(own or able), None)
