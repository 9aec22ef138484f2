"""A seeded, simulated USD market, and four desks' simulated trades."""

import random
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from math import log
from typing import Literal

from pricing import Bond, StirFuture, Swap, Swaption
from pricing.conventions import Conventions
from pricing.dates.tenor import parse_tenor
from pricing.instruments.cap import Cap
from streams.events.inputs import Close, Event, Fixing, NewDay, Tick, Trade

TODAY, YESTERDAY = date(2025, 2, 10), date(2025, 2, 7)

_RATES = {
    "USD-SOFR.SR3.2025-03": 0.0429,
    "USD-SOFR.SR3.2025-06": 0.0418,
    "USD-SOFR.SR3.2025-09": 0.0408,
    "USD-SOFR.SR3.2025-12": 0.0402,
    "USD-SOFR.OIS.2Y": 0.0412,
    "USD-SOFR.OIS.3Y": 0.0408,
    "USD-SOFR.OIS.5Y": 0.0405,
    "USD-SOFR.OIS.7Y": 0.0405,
    "USD-SOFR.OIS.10Y": 0.0407,
    "USD-SOFR.OIS.20Y": 0.0410,
    "USD-SOFR.OIS.30Y": 0.0392,
    "UST.PAR.3M": 0.0435,
    "UST.PAR.1Y": 0.0425,
    "UST.PAR.2Y": 0.0428,
    "UST.PAR.5Y": 0.0435,
    "UST.PAR.10Y": 0.0450,
    "UST.PAR.30Y": 0.0470,
}
_VOLATILITIES = {
    "USD-SOFR.SWAPTION.1Y.2Y": 0.0108,
    "USD-SOFR.SWAPTION.1Y.10Y": 0.0098,
    "USD-SOFR.SWAPTION.5Y.5Y": 0.0097,
    "USD-SOFR.SWAPTION.5Y.10Y": 0.0093,
    "USD-SOFR.SWAPTION.1Y.10Y.-50": 0.0097,
    "USD-SOFR.SWAPTION.1Y.10Y.+50": 0.0102,
}


class Simulation:
    """The demo's market and trades. `shift` moves every rate, and `vol_scale` scales every volatility."""

    def __init__(self, seed: int) -> None:
        self.now = datetime(TODAY.year, TODAY.month, TODAY.day, 14, 30, tzinfo=UTC)
        self.shift, self.vol_scale = 0.0, 1.0
        self._random = random.Random(seed)
        self._noise = dict.fromkeys(_RATES, 0.0)

    def opening(self) -> list[Event]:
        """The history, and the books at yesterday's close."""
        days = [date.fromordinal(day) for day in Conventions().calendar("USD-SOFR").days]
        fixings = [
            Fixing(
                "USD-SOFR", day, round(0.0435 + 3e-5 * (TODAY - day).days + self._random.gauss(0, 1e-4), 4)
            )
            for day in days
            if timedelta(0) < TODAY - day < timedelta(380)
        ]
        trades = [*self._trades(), *self._options()]
        *earlier, last = self._history([day for day in days if day <= YESTERDAY][-251:])
        closing = (Tick(quote, value) for quote, value in last.quotes.items())
        return [
            NewDay(YESTERDAY),
            *fixings,
            *earlier,
            *closing,
            *trades,
            NewDay(TODAY),
            *self.ticks(timedelta(0)),
        ]

    def _history(self, days: list[date]) -> list[Close]:
        """Closes on these days, walked back from today by shocks to level, slope and volatility."""
        rng, rates, vol_scale, closes = self._random, dict(_RATES), 1.0, []
        for day in reversed(days):
            level, slope = rng.gauss(0, 5e-4), rng.gauss(0, 2e-4)
            for quote in rates:
                years = 0.5 if ".SR3." in quote else parse_tenor(quote.rpartition(".")[2]).years
                rates[quote] += (
                    level * min(0.4 + years / 3, 1) + slope * log(years / 5) / 2 + rng.gauss(0, 3e-5)
                )
            vol_scale *= 1 + rng.gauss(0, 0.008)
            quotes = {quote: _quoted(quote, rate) for quote, rate in rates.items()}
            closes.append(
                Close(
                    day,
                    {**quotes, **{quote: round(vol * vol_scale, 6) for quote, vol in _VOLATILITIES.items()}},
                )
            )
        return closes[::-1]

    def ticks(self, elapsed: timedelta) -> list[Event]:
        """Every quote after this much more time, in which each rate wanders a little."""
        self.now += elapsed
        ticks: list[Event] = []
        for quote, rate in _RATES.items():
            self._noise[quote] = 0.95 * self._noise[quote] + self._random.gauss(0, 3e-6)
            moved = rate + self.shift + self._noise[quote]
            ticks.append(Tick(quote, _quoted(quote, moved), time=self.now))
        return ticks + [
            Tick(quote, round(vol * self.vol_scale, 6), time=self.now) for quote, vol in _VOLATILITIES.items()
        ]

    def client_swap(self, trade_id: str, notional: float) -> Trade:
        rate = round(_RATES["USD-SOFR.OIS.30Y"] + self.shift, 5)
        swap = Swap("USD-SOFR", "receive", notional, date(2025, 2, 12), date(2055, 2, 12), rate)
        return Trade(trade_id, 1, "firm/swaps/clients", swap, time=self.now)

    def client_option(self, trade_id: str, notional: float) -> Trade:
        swap = Swap("USD-SOFR", "pay", notional, date(2030, 2, 13), date(2040, 2, 13), 0.042)
        return Trade(
            trade_id, 1, "firm/options/clients", Swaption("short", date(2030, 2, 11), swap), time=self.now
        )

    def _options(self) -> Iterator[Trade]:
        rng = self._random
        for n in range(40):
            years, tenor = rng.choice([(1, 2), (1, 10), (2, 5), (5, 5), (5, 10)])
            start, strike = date(2025 + years, 2, 19), round(rng.uniform(0.036, 0.046), 4)
            swap = Swap(
                "USD-SOFR", "pay", rng.randint(5, 30) * 1e6, start, start.replace(start.year + tenor), strike
            )
            option = Swaption(
                "long" if n % 2 else "short", start - timedelta(7), swap.times(rng.choice([1, -1]))
            )
            yield Trade(f"swaption-{n}", 1, "firm/options/clients", option)
        cap = Cap("USD-SOFR", "short", 50e6, date(2025, 3, 19), date(2028, 3, 19), 0.045)
        yield Trade("cap", 1, "firm/options/clients", cap)
        swap = Swap("USD-SOFR", "receive", 25e6, date(2027, 2, 19), date(2035, 2, 19), 0.04)
        *earlier, last = (date(year, 2, 12) for year in range(2027, 2035))
        bermudan = Swaption("long", last, swap, style="bermudan", exercise_dates=tuple(earlier))
        yield Trade("bermudan", 1, "firm/options/clients", bermudan)

    def _trades(self) -> Iterator[Trade]:
        rng = self._random
        for n in range(150):  # in pairs that nearly offset, as a market maker's do
            years, notional = rng.choice([2, 3, 5, 7, 10, 20, 29]), rng.randint(5, 40) * 1e6
            sides: tuple[Literal["pay", "receive"], ...] = ("pay", "receive")
            for side in sides:
                start = TODAY - timedelta(rng.randint(0, 360))
                end = start + timedelta(round(365.25 * years))
                swap = Swap("USD-SOFR", side, notional, start, end, round(rng.uniform(0.038, 0.042), 5))
                yield Trade(f"swap-{n}-{side}", 1, "firm/swaps/clients", swap)
        for n, years in enumerate([1, 2, 3, 5, 7, 10, 20, 29] * 3):
            end = date(TODAY.year + years, rng.choice([2, 5, 8, 11]), 15)
            face = rng.randint(2, 8) * (-1e6 if n % 4 == 2 else 1e6)
            bond = Bond("UST", face, rng.randint(28, 38) / 800, end.replace(year=2023), end)
            yield Trade(f"bond-{n}", 1, "firm/treasuries", bond)
        for month in ("2025-03", "2025-06", "2025-09", "2025-12"):
            future = StirFuture("SR3", month, rng.randint(-50, 150), 95.85)
            yield Trade(f"future-{month}", 1, "firm/futures", future)


def _quoted(quote: str, rate: float) -> float:
    return round(100 - 100 * rate, 4) if ".SR3." in quote else round(rate, 6)
