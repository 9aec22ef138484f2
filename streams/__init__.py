"""Everything that knows about events: the engine, users' files, the live monitor and the command line."""

from typing import TYPE_CHECKING, Any

from streams.errors import InputError

if TYPE_CHECKING:
    from streams.batch import hedge, replay, risk

__all__ = ["InputError", "hedge", "replay", "risk"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `curvewatch --help` does not wait for NumPy and SciPy.
    if name in __all__:
        from streams import batch

        return getattr(batch, name)
    raise AttributeError(f"module 'streams' has no attribute {name!r}")
