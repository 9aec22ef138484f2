"""The instruments that a trade may hold. Adding one to `AnyInstrument` admits it to events and blotters."""

from typing import get_args

from pricing.instruments.base import Instrument
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.bond import Bond
from pricing.instruments.bond_forward import BondForward
from pricing.instruments.bond_future import BondFuture
from pricing.instruments.bond_option import BondOption, CallableBond
from pricing.instruments.cap import Cap, Collar, Floor
from pricing.instruments.cash_flow import CashFlow
from pricing.instruments.floating_note import FloatingNote
from pricing.instruments.future_option import FutureOption
from pricing.instruments.fx import FxForward, FxSwap
from pricing.instruments.money_market import Deposit, Fra, Repo
from pricing.instruments.stir_future import StirFuture
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption

AnyInstrument = (
    Swap
    | BasisSwap
    | Deposit
    | Repo
    | Fra
    | Bond
    | FloatingNote
    | BondForward
    | StirFuture
    | BondFuture
    | FxForward
    | FxSwap
    | CashFlow
    | Swaption
    | Cap
    | Floor
    | Collar
    | BondOption
    | CallableBond
    | FutureOption
)

KINDS: dict[str, type[Instrument]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyInstrument)}


def kinds_in(annotation: object) -> list[str]:
    """The kinds that a field of this type may hold, as an option's underlying does."""
    return [tag for tag, kind in KINDS.items() if kind in (annotation, *get_args(annotation))]
