"""A figure in the house style, and the file that it goes to. Matplotlib loads only when one is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streams.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which the colour-blind can tell apart.
GREY, BLUE, ORANGE, GREEN, RED, PURPLE = "#8a8f98", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e4e6ea",
    "legend.frameon": False,
    "text.parse_math": False,  # a book's name may hold dollar signs
}


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: the kind of picture is unknown; end it in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}; create it first")


@contextmanager
def canvas(path: Path, title: str, size: tuple[float, float] = (10, 5)) -> Iterator["Figure"]:
    """A figure to draw on, which is saved when the block ends. `size` is in inches."""
    check_writable(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        figure = Figure(size, dpi=120, layout="constrained")
        figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
        yield figure
        try:
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"--plot {path}: {error.strerror}; choose another place") from None


def as_money(axis: "Axis") -> None:
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.0f}")


def as_dates(axis: "Axis", least_ticks: int, most_ticks: int) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=least_ticks, maxticks=most_ticks)  # type: ignore[no-untyped-call]
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
