"""FpML's floating rate options as our indices."""

import re

from pricing.dates.tenor import months_per_period
from streams.config.files import FpmlConfig
from streams.files.fpml.document import Element, FpmlError
from streams.files.layout import Options

# Endings that name only the page that shows the rate, or say that it is compounded.
_ENDING = re.compile(r"(-(BBA|TELERATE|REUTERS|BLOOMBERG))*(-(OIS[- ])?COMPOUND)?$")
_RENAMED = {"EUR-EUROSTR": "EUR-ESTR", "GBP-WMBA-SONIA": "GBP-SONIA"}


def is_compounded(name: str) -> bool:
    return "COMPOUND" in name.upper()


class IndexMap:
    """Finds our index for an FpML name, in `[fpml.indices]` or by its spelling."""

    def __init__(self, options: Options, config: FpmlConfig, file: str) -> None:
        self.conventions, self._warn, self._file = options.conventions, options.warn, file
        self._with_curves = self.conventions.indices if options.settings is None else options.curves
        self._mapped = {theirs.upper(): ours for theirs, ours in config.indices.items()}
        self._defined = {name.upper(): name for name in self.conventions.indices}

    def of(self, holder: Element) -> str:
        """The index of an element that has `floatingRateIndex`, and for a term rate `indexTenor`."""
        element = holder["floatingRateIndex"]
        name, tenor = element.text[:100], _tenor(holder.get("indexTenor"), element.text)
        if (found := self._find(name, tenor)) is None:
            key = _family(name) + tenor
            key = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else f'"{key}"'
            table = f"[indices.{key}]" + (f' with tenor = "{tenor}"' if tenor else "")
            raise FpmlError(
                element,
                f"{f'{name} {tenor}'.strip()} is not defined; add {table} and its curve to the "
                "configuration, or name one of ours for it in [fpml.indices]",
            )
        return found

    def of_stub(self, rates: list[Element], own: str) -> tuple[str, ...] | None:
        """A stub's indices: empty if it is on the leg's own, and None if its tenors have no curves."""
        named = [
            (name := rate["floatingRateIndex"].text, _tenor(rate.get("indexTenor"), name)) for rate in rates
        ]
        found = tuple(self._find(name, tenor) or "" for name, tenor in named)
        if set(found) == {own}:
            return ()
        own_tenor = self.conventions.index(own).tenor
        if (
            own_tenor is None
            or len(rates) > 2
            or any(self._find(name, own_tenor) != own for name, _ in named)
        ):
            raise FpmlError(rates[0], f"of a stub is not modelled unless it is one or two tenors of {own}")
        if all(name in self._with_curves for name in found):
            return found
        self._warn(
            f"{self._file}: a stub on {named[0][0]} {' and '.join(tenor for _, tenor in named)} is projected "
            f"on the curve of {own} over its own dates, since those tenors have no curves"
        )
        return None

    def _find(self, name: str, tenor: str) -> str | None:
        name, family = name.upper(), _family(name)
        mapped = [self._mapped[key] for key in (f"{name} {tenor}", name) if key in self._mapped]
        guessed = (self._defined.get(key) for key in (name + tenor, name, family + tenor, family))
        for ours in mapped or filter(None, guessed):
            defined = self.conventions.index(ours).tenor
            if ((defined and f"{months_per_period(defined)}M") or "") == tenor:
                return ours
        return None


def _family(name: str) -> str:
    family = _ENDING.sub("", name.upper(), count=1)
    return _RENAMED.get(family, family)


def _tenor(element: Element | None, name: str) -> str:
    """Empty for an overnight rate, to which some systems give the tenor of a day or of the period."""
    if element is None:
        return ""
    tenor = f"{element['periodMultiplier'].whole()}{element['period'].text.upper()[:1]}"
    return "" if tenor == "1D" or is_compounded(name) else "12M" if tenor == "1Y" else tenor
