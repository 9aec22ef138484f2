"""Which cell of a row gives each field of its instrument, and the row's kind if it does not say."""

from functools import cache, lru_cache
from typing import NamedTuple

from msgspec import Struct, inspect
from msgspec.structs import fields, replace

from pricing.errors import suggest
from pricing.instruments.base import Quantity
from pricing.instruments.kinds import KINDS, kinds_in
from streams.config.files import TERMS
from streams.errors import InputError
from streams.files.blotter import words
from streams.files.blotter.cells import Cell, Cells, is_zero
from streams.files.cells import key_of
from streams.files.layout import Options
from streams.files.names import by_synonym, contract_named, index_named

# Other columns that may give a field, where its own is empty.
_STAND_INS = {
    "notional": "face amount holding",
    "face": "notional amount holding",
    "amount": "notional",
    "lots": "holding",
    "rate": "coupon strike",
    "coupon": "rate",
    "strike": "rate",
    "end": "tenor",
    "date": "end settle",
    "side": "position",
    "curve": "index",
}
QUANTITIES: dict[str, Quantity] = {
    **dict.fromkeys(("spread", "margin"), "spread"),
    "notionals": "amount",
    "face": "face",
    "price": "price",
}
# Any other term, on a kind that lacks it, is a trade that we would misprice, or one of another kind.
_NEVER_DROPPED = TERMS - {
    *("index", "curve", "repo_curve", "discount", "notional", "face", "amount", "price", "price_quote"),
    *("start", "end", "date", "settle", "frequency", "day_count", "payment_lag", "stub", "end_of_month"),
    *("first_coupon", "last_coupon", "contract", "month", "deliverables", "pair"),
    *("collateral", "discounting", "settlement", "style"),
}
_NOT_PLAIN = {"cap_strike", "floor_strike", "other_index", "pair", "calls", "margin", "type", "contract"}
# A row that says yes under one of these needs the term too.
_FEATURES = {"amortising": "notionals", "callable": "calls"}


class Field(Struct, frozen=True, eq=False):
    """A field of an instrument, and how to read it. Equal only to itself, as a `Cell` is."""

    kind: str
    name: str
    type: inspect.Type
    required: bool
    columns: list[str]  # that may give it, best first
    quantity: Quantity  # if it is a number
    choices: dict[str, str]  # if it is one of some words
    is_size: bool
    underlying: str = ""  # the field that holds its instrument, if that is inside the row's own

    @property
    def is_signed(self) -> bool:
        return self.is_size and KINDS[self.kind].sides is None


class RowFields(NamedTuple):
    """A row's cells, matched to the fields of its kind."""

    kind: str
    given: list[tuple[Field, Cell]]
    missing: tuple[Field, ...]
    direction: Cell | None  # long or short, where the instrument says that with a sign
    faults: list[str]


class _Plan(NamedTuple):
    """What follows from a row's kind and from which cells are filled, and so is shared by many rows."""

    given: tuple[tuple[Field, str | None], ...]  # with the column that gives each, unless its default does
    missing: tuple[Field, ...]
    used: frozenset[str]
    spare: tuple[str, ...]  # of those that are never dropped
    is_signed: bool


def match_fields(cells: Cells, defaults: Cells, options: Options) -> RowFields:
    """Finds a row's kind and the cell for each of its fields. Raises `InputError` if it has no clear kind."""
    contract = cells.get("contract") or defaults.get("contract")
    conventions = options.conventions
    on_bonds = contract is not None and contract_named(contract.text, conventions) in conventions.bond_futures
    future = "bond_future" if on_bonds else "stir_future"
    kind = _kind(cells, defaults, future, options)
    faults = _give_no_coupon(cells, defaults)
    plan = _plan(kind, future, tuple(cells), tuple(defaults))
    given = [(field, cells[column] if column else defaults[field.name]) for field, column in plan.given]
    faults += [
        cells[name].fault(f"is no term of a {kind}; correct the kind, empty the cell, or map the column")
        for name in plan.spare
        if not is_zero(text := cells[name].text) and all(text != cell.text for _, cell in given)
    ]
    faults += [
        cells[name].fault(
            f"says that it is {name}, but it has no {term}; give those, on a kind that has them"
        )
        for name, term in _FEATURES.items()
        if name in cells and not is_zero(cells[name].text) and not plan.used & {term, "outstanding"}
    ]
    if "spread" in plan.used and "margin" not in plan.used and "margin" in KINDS[kind].__struct_fields__:
        faults.append(
            cells["spread"].fault("could be the coupon's margin or a discount spread; give the margin too")
        )
    return RowFields(kind, given, plan.missing, cells.get("position") if plan.is_signed else None, faults)


def missing(field: str, why: str = "") -> InputError:
    return InputError(
        f"it has no {field}{why}; give one in a column headed {field}, or set {field} in [files.defaults]"
    )


@lru_cache(maxsize=1024)
def _plan(kind: str, future: str, filled: tuple[str, ...], defaults: tuple[str, ...]) -> _Plan:
    given: list[tuple[Field, str | None]] = []
    absent, used = [], set(KINDS[kind].blotter.ignores.split())
    for field in _fields(kind, future):
        if (column := next((name for name in field.columns if name in filled), None)) is not None:
            given.append((field, column))
            used.add(column)
        elif field.name in defaults:
            given.append((field, None))
        elif field.required:
            absent.append(field)
    is_signed = "position" not in used and any(field.is_signed for field in _fields(kind, future))
    if is_signed:
        used.add("position")
    if "face" in used or ("notional" in used and kind != "bond"):
        used.add("lots")  # but beside a bond's principal, a quantity may well be the face
    spare = tuple(name for name in filled if name in _NEVER_DROPPED - used)
    return _Plan(tuple(given), tuple(absent), frozenset(used), spare, is_signed)


@cache
def _fields(kind: str, future: str) -> list[Field]:
    """A kind's fields, with those of its underlying in place of the field that holds it."""
    blotter, found = KINDS[kind].blotter, list[Field]()
    for field in fields(KINDS[kind]):
        if held := kinds_in(field.type):
            inner = _fields(future if future in held else held[0], future)
            found += [replace(each, underlying=field.name) for each in inner]
            continue
        name, type = field.name, _without_none(inspect.type_info(field.type))
        is_size = name == KINDS[kind].size_field()
        columns = [name, *_STAND_INS.get(name, "").split()]
        quantity = blotter.quantities.get(name) or QUANTITIES.get(name, "amount" if is_size else "rate")
        choices = _choices(name, type) | by_synonym(blotter.words.get(name, {}))
        found.append(Field(kind, name, type, field.required, columns, quantity, choices, is_size))
    return [
        replace(each, columns=blotter.columns.get(each.name, "").split() or each.columns) for each in found
    ]


def _choices(name: str, type: inspect.Type) -> dict[str, str]:
    values = list(map(str, type.values)) if isinstance(type, inspect.LiteralType) else []
    usual = words.YES_OR_NO if isinstance(type, inspect.BoolType) else words.CHOICES.get(name, {})
    if name == "day_count":  # with no suffix, actual/actual is ICMA's for a bond and ISDA's for anything else
        meant = "ACT/ACT ICMA" if "ACT/ACT ICMA" in values else "ACT/ACT ISDA"
        usual = usual | by_synonym({meant: "act/act actual/actual"})
    return usual | by_synonym(dict.fromkeys(values, ""))


def _without_none(type: inspect.Type) -> inspect.Type:
    options = type.types if isinstance(type, inspect.UnionType) else (type,)
    kept = [option for option in options if not isinstance(option, inspect.NoneType)]
    return kept[0] if len(kept) == 1 else type


def _kind(cells: Cells, defaults: Cells, future: str, options: Options) -> str:
    """The row's kind. One like `Payer swaption` adds the side to `cells`."""
    if (cell := cells.get("kind") or defaults.get("kind")) is None:
        kind = _infer_kind(cells, options)
    elif (key := key_of(cell.text)) in words.SIDED_KIND_NAMES:
        kind, side = words.SIDED_KIND_NAMES[key]
        sides = next(field.choices for field in _fields(kind, future) if field.name == "side")
        said = cells.setdefault("side", Cell(cell.heading, side))
        if sides.get(key_of(said.text)) != sides[key_of(side)]:
            raise InputError(cell.fault(f"and {said.fault('disagree')}; correct one"))
    elif key in words.KIND_NAMES:
        kind = words.KIND_NAMES[key]
    else:
        remedy = suggest(cell.text, KINDS)
        raise InputError(cell.fault(f"is no kind that we price; {remedy} ([files.words] can map your words)"))
    return future if kind == "future" else kind


def _infer_kind(cells: Cells, options: Options) -> str:
    """A plain future, swaption, swap or bond, if the cells can mean nothing else."""
    if "contract" in cells and "month" in cells and not cells.keys() & {"strike", "type"}:
        return "future"
    pays_or_receives = "side" in cells and key_of(cells["side"].text) in words.PAY_OR_RECEIVE
    is_plain = _NOT_PLAIN.isdisjoint(cells)
    if is_plain and pays_or_receives and "expiry" in cells and "position" in cells:
        return "swaption"
    if is_plain and not cells.keys() & {"strike", "expiry"}:
        if pays_or_receives and "face" not in cells:
            return "swap"
        floats = "index" in cells and index_named(cells["index"].text, options.conventions) is not None
        if cells.keys() & {"face", "coupon"} and "side" not in cells and not floats:
            return "bond"
    raise missing("kind", ", and its cells do not show which it is")


def _give_no_coupon(cells: Cells, defaults: Cells) -> list[str]:
    """Zero a bill's or strip's coupon. A rate beside one is the yield that it was dealt at, and not paid."""
    kind = cells.get("kind") or defaults.get("kind")
    if kind is None or key_of(kind.text) not in words.ZERO_COUPON:
        return []
    cells.pop("rate", None)
    coupon = cells.setdefault("coupon", Cell(kind.heading, "0"))
    return [] if is_zero(coupon.text) else [coupon.fault(f"is not paid by a {kind.text}; correct one")]
