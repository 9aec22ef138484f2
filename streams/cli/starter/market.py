"""The curves, exchange rates, volatilities and models of a starting configuration."""

import re
from collections import defaultdict
from collections.abc import Container, Mapping
from contextlib import suppress

from msgspec.structs import asdict

from pricing.conventions import Conventions
from pricing.curves.quotes import BasisQuote, BondPriceQuote, CurveQuote, parse_quote
from pricing.errors import PricingError
from pricing.instruments.resolved import vols_input
from pricing.market.builder import MarketBuilder
from pricing.market.spec import FxQuote, parse_fx_quote
from pricing.models.vol_quotes import VolQuote, parse_vol_quote
from streams.cli.starter import quotes
from streams.cli.starter.draft import ConfigDraft, Section
from streams.cli.starter.survey import MarketNeeds, Survey

_FITTED_FROM = 12  # bonds; through fewer, a curve can pass exactly
_LOGNORMAL_FROM = 0.05  # no normal volatility is this large
_TREASURY = "download the Daily Treasury Par Yield Curve Rates as CSV from home.treasury.gov"


class MarketDrafter:
    """Adds to a draft the market that the surveyed trades need, and notes what the files lack for it."""

    def __init__(self, survey: Survey, draft: ConfigDraft) -> None:
        self._survey, self._draft = survey, draft
        self._conventions = Conventions()
        self._needs = MarketNeeds(survey, self._conventions)
        self._today = None if survey.date is None else survey.date.toordinal()
        self._curves: defaultdict[str, list[CurveQuote]] = defaultdict(list)
        self._vols: defaultdict[str, list[VolQuote]] = defaultdict(list)
        self._rates: list[FxQuote] = []
        self._sort_quotes()

    def add(self) -> None:
        needed = [curve for curve, _ in self._needs.curves.most_common()]
        currencies = [*map(self._currency_of, needed or self._curves)] or ["USD"]
        currency = "USD" if "USD" in currencies else currencies[0]
        self._section((), {"currency": currency}, "Every figure is reported in this currency.")
        clock = 'For `curvewatch run`: the events set the date and time. With a live feed, use "wall".'
        self._section((), {"clock": "events"}, clock)
        # An FX trade is discounted on the reporting currency's curve.
        if currency != self._conventions.currency:
            self._needs = MarketNeeds(self._survey, Conventions(currency=currency))
        paths = self._fx_paths(currency)
        # With no trades to go by, any curve that can be converted may be wanted.
        reach = {currency} if self._needs.curves else set(paths)
        wanted = [curve for curve, _ in self._needs.curves.most_common()]
        wanted += [curve for curve in self._curves if self._currency_of(curve) in reach]
        curves = self._add_curves(wanted or ["UST"])
        if spare := [curve for curve in self._curves if curve not in curves]:
            self._draft.notes.append(f"no trade needs {', '.join(spare)}, so those quotes are left out")
        self._add_fx({*map(self._currency_of, curves)} - {currency}, currency, paths)
        self._add_options({curve: self._currency_of(curve) for curve in curves})
        if self._needs.prices:
            self._section(
                ("prices",), {"quotes": list(self._needs.prices)}, "Prices that trades are marked to."
            )
        self._drop_unused_quotes()

    def _sort_quotes(self) -> None:
        unknown = []
        for name, value in self._survey.values.items():
            try:
                if name.startswith("FX."):
                    self._rates.append(parse_fx_quote(name))
                elif ".SWAPTION." in name or ".CAP." in name:
                    vol = parse_vol_quote(name, None if value < _LOGNORMAL_FROM else 0.0, self._conventions)
                    self._vols[vol.group].append(vol)
                elif name not in self._needs.prices:
                    quote = parse_quote(name, self._conventions)
                    self._curves[quote.group].append(quote)
            except PricingError:
                unknown.append(name)
        if unknown:
            self._draft.notes.append(
                f"{len(unknown):,} of the quotes, such as {unknown[0]}, have no name or index that is known, "
                "and are left out; [aliases] can name one, and [indices] define an index"
            )

    def _section(self, path: tuple[str, ...], keys: dict[str, object], comment: str = "") -> None:
        self._draft.sections.append(Section(path, keys, comment))

    def _currency_of(self, curve: str) -> str:
        """A curve's currency. One that no convention names may start with its currency, as indices do."""
        known = self._conventions.indices.get(curve) or self._conventions.bonds.get(curve)
        return known.currency if known else curve[:3] if re.match(r"[A-Z]{3}-", curve) else "USD"

    def _add_curves(self, wanted: list[str]) -> list[str]:
        conventions, done = self._conventions, []
        for curve in wanted:  # which grows by the curves that these are built on
            if curve in done or "." in curve:
                continue
            done.append(curve)
            offered, index = self._curves.get(curve, []), conventions.indices.get(curve)
            chosen = quotes.for_curve(offered, self._today, conventions)
            wanted += [index.discount] if index and index.discount else []
            if index and index.basis_index and any(isinstance(quote, BasisQuote) for quote in chosen):
                wanted.append(index.basis_index)
            names = [quote.name for quote in chosen] or quotes.usual_quotes(curve, conventions)
            keys: dict[str, object] = {"quotes": names}
            if index is None and curve not in conventions.bonds:
                keys["currency"] = self._currency_of(curve)
            if len(chosen) >= _FITTED_FROM and all(isinstance(quote, BondPriceQuote) for quote in chosen):
                keys["method"] = "b_spline"
            comment = "The quotes that the files end with."
            if not offered:
                comment = "No file has these quotes yet. They are the usual ones; any others will do."
                self._draft.missing.append(self._no_quotes(curve))
            elif len(chosen) < len(offered):
                comment = f"Chosen from the {len(offered)} in the files, so that no two compete for one date."
            self._section(("curves", curve), keys, comment)
            self._add_bond_market(curve)
            if offered:
                self._note_thin_quotes(curve, names)
        return done

    def _note_thin_quotes(self, curve: str, names: list[str]) -> None:
        if (last := max(self._survey.days[curve], default=None)) not in (None, self._survey.date):
            self._draft.notes.append(
                f"{curve} was last quoted on {last}, but the files end on {self._survey.date}; "
                f"fetch newer quotes, or value with --date {last}"
            )
        if len(names) == 1:
            self._draft.notes.append(
                f"{curve} has only {names[0]}, so it is flat, and values at other maturities are rough; "
                "add more tenors"
            )

    def _add_bond_market(self, curve: str) -> None:
        """Give conventions to a bond curve with none, or it would follow the Treasury's, even in euros."""
        conventions, currency = self._conventions, self._currency_of(curve)
        like = next((name for name, bonds in conventions.bonds.items() if bonds.currency == currency), None)
        if curve not in {*conventions.indices, *conventions.bonds} and like not in (None, "UST"):
            comment = f"Bonds on this curve follow those of {like}, unless they say otherwise."
            self._section(("bonds", curve), asdict(conventions.bond_market(str(like))), comment)

    def _no_quotes(self, curve: str) -> str:
        count = self._needs.curves[curve]
        need = f"{count:,} of the trades need" if count else "another curve is built on"
        cause = f"{need} the curve {curve}, but no file quotes it"
        if not self._needs.curves and not self._curves:
            cause = "no file quotes a curve"
        if others := [name for name in self._curves if self._currency_of(name) == self._currency_of(curve)]:
            cause += f" ({others[0]} is another curve, and does not stand in for it)"
        example = quotes.usual_quotes(curve, self._conventions)[-3]
        remedy = f"add a table of rates with columns like date and {example}, from your dealer or data vendor"
        return f"{cause}; {_TREASURY if curve == 'UST' else remedy}"

    def _fx_paths(self, currency: str) -> dict[str, list[str]]:
        """The fewest quotes that lead to each currency."""
        paths: dict[str, list[str]] = {currency: []}
        for known in (reached := [currency]):
            for rate in self._rates:
                for one, other in ((rate.base, rate.counter), (rate.counter, rate.base)):
                    if one == known and other not in paths:
                        paths[other] = [*paths[known], rate.name]
                        reached.append(other)
        return paths

    def _add_fx(self, foreign: set[str], currency: str, paths: dict[str, list[str]]) -> None:
        names: list[str] = []
        for other in sorted(foreign):
            names += paths.get(other) or [f"FX.{other}{currency}"]
            if other not in paths:
                self._draft.missing.append(
                    f"no file has an exchange rate for {other}; add the quote {names[-1]}, "
                    f"the price of one {other} in {currency}"
                )
        if names:
            self._section(("fx",), {"quotes": list(dict.fromkeys(names))}, f"Spot rates into {currency}.")

    def _add_options(self, currencies: Mapping[str, str]) -> None:
        """Add the volatilities and models that trades need. `currencies` is by configured curve."""
        surfaces = {
            name: chosen for name, found in self._vols.items() if (chosen := quotes.for_surface(found))
        }
        used = [name for index in self._conventions.indices for name in self._surfaces_for(index, surfaces)]
        fitted = {curve: self._model_index(curve, currencies, surfaces) for curve in self._needs.models}
        used += [vols_input(index, "swaption") for index in fitted.values() if index]
        by_index: defaultdict[str, list[VolQuote]] = defaultdict(list)
        for quote in (quote for name in dict.fromkeys(used) for quote in surfaces[name]):
            by_index[quote.index].append(quote)
        for index, chosen in by_index.items():
            keys: dict[str, object] = {"quotes": [quote.name for quote in chosen]}
            if all(quote.shift is not None for quote in chosen):
                keys["model"] = "lognormal"
                self._draft.notes.append(
                    f"the {index} volatilities are too large to be normal ones, so they are taken as "
                    f"lognormal; if they are shifted, set shift in [vols.{index}]"
                )
            self._section(("vols", index), keys, "For the options. Of many, a grid is taken.")
        for curve, source in fitted.items():
            if source:
                comment = f"Hull-White, fitted to the {source} swaptions at the money."
                self._section(("models", curve), {}, comment)

    def _surfaces_for(self, index: str, surfaces: Container[str]) -> list[str]:
        """The surfaces that price this index's options. Swaptions may stand in for caps."""
        swaptions, caps, used = vols_input(index, "swaption"), vols_input(index, "cap"), []
        for name, example in ((swaptions, f"{index}.SWAPTION.1Y.10Y"), (caps, f"{index}.CAP.5Y.400")):
            if self._needs.vols[name] and name in surfaces:
                used.append(name)
            elif self._needs.vols[name] and swaptions in surfaces:
                used.append(swaptions)
                self._draft.notes.append(
                    f"no file has {name}, so each caplet takes that of the shortest swaption; "
                    f"add quotes like {example}"
                )
            elif self._needs.vols[name]:
                self._draft.missing.append(
                    f"{self._needs.vols[name]:,} of the trades need {name}, but no file has any; "
                    f"add normal volatilities like {example}, and run init again"
                )
        return used

    def _model_index(self, curve: str, currencies: Mapping[str, str], surfaces: Container[str]) -> str | None:
        """The index whose swaptions the curve's model can be fitted to."""
        able = [
            index
            for index in self._conventions.indices
            if index in currencies and currencies[index] == currencies.get(curve)
            if vols_input(index, "swaption") in surfaces
        ]
        own = [index for index in able if self._conventions.swap_block(index).discount == curve]
        if not able:
            self._draft.missing.append(
                f"{self._needs.models[curve]:,} of the trades need a model of {curve}, and no file has "
                f"swaption volatilities to fit it to; add some, or add [models.{curve}] with a "
                "mean_reversion and a volatility of your own, such as 0.05 and 0.01"
            )
        elif not own:
            self._draft.notes.append(
                f"the model of {curve} is fitted to {able[0]} swaptions, as no file has options on {curve}; "
                f"to choose its numbers, set mean_reversion and volatility in [models.{curve}]"
            )
        return next(iter(own or able), None)

    def _drop_unused_quotes(self) -> None:
        """Drop the quotes that have expired, share a date with another, or contradict the rest."""
        spec, values = self._draft.settings().spec, defaultdict[str, dict[str, float]](dict)
        for name in spec.quotes.keys() & self._survey.values.keys():
            with suppress(PricingError):  # the trial run rejects it, and says why
                spec.quotes[name].check(self._survey.values[name], spec.conventions)
                values[spec.quotes[name].group][name] = self._survey.values[name]
        idle = MarketBuilder(spec).build(self._today, values, self._survey.fixings).left_out
        for section in self._draft.sections:
            listed = section.keys.get("quotes", [])
            if (dropped := [name for name in listed if name in idle]) and len(dropped) < len(listed):
                section.keys["quotes"] = [name for name in listed if name not in idle]
                section.comment += f" Left out: {', '.join(dropped)}. Of the first, {idle[dropped[0]]}."
