"""The `var-backtest` and `volatility` commands, on a zero-coupon bond whose P&L has a closed form."""

import csv
import io
import json
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from streams.backtest.var import backtest_var
from streams.backtest.volatilities import volatilities
from streams.errors import InputError
from streams.events.decoding import decode_each
from tests.support.closes import walk
from tests.support.events import Session, bond, cancel, day, line, lines, settings, swap, tick

QUOTE, MATURITY = "UST.ZERO.10Y", date(2034, 8, 15)
CURVE = f'[curves.UST]\nquotes = ["{QUOTE}"]\n'
CONFIG = CURVE + "[var]\nwindow = 20\nconfidence = 0.9\n"
STRIP = bond("B", 100, coupon=0.0)
RATES = {date.fromordinal(n): values[QUOTE] for n, values in walk(50, {QUOTE: 0.04}).items()}
DATES = list(RATES)


def events(rates=RATES, later=None):
    for when, rate in rates.items():
        yield from (day(str(when)), tick(QUOTE, rate), *(later or {}).get(when, ()))


def run(given, config=CONFIG, node=None, first=None, last=None):
    return backtest_var(settings(config), decode_each(map(line, given), "test", 1), node, first, last)


def pnl(when, changes):
    years = (MATURITY - when).days / 365
    return 1e8 * np.exp(-RATES[when] * years) * np.expm1(-changes * years)


def test_each_days_var_is_from_earlier_closes_and_meets_the_next_days_move():
    found, changes = run([STRIP, *events()]), np.diff(list(RATES.values()))
    assert [each.date for each in found.days] == DATES[21:-1] and found.whole and found.notes == []
    exceptions = 0
    for n, each in enumerate(found.days, 21):
        losses, came = np.sort(-pnl(each.date, changes[n - 21 : n - 1])), pnl(each.date, changes[n])
        assert (each.var["historical"], each.es["historical"]) == approx((losses[-3], losses[-2:].mean()))
        assert each.pnl == approx(came)
        exceptions += -came > losses[-3]
    assert found.methods["historical"].exceptions == exceptions > 0


def test_it_tests_the_var_that_the_monitor_shows_even_from_loaded_closes():
    loaded = [{"type": "close", "date": str(when), "quotes": {QUOTE: RATES[when]}} for when in DATES[:30]]
    given = [STRIP, *loaded, *events({when: RATES[when] for when in DATES[30:33]})]
    session = Session(CONFIG)
    session.send(*given[:-2])
    assert [each.date for each in run(given).days] == DATES[30:32]
    assert run(given).days[-1].var["historical"] == approx(session.node()["var"])


def test_later_days_change_nothing_in_earlier_ones():
    config = CONFIG + 'also = ["scaled", "covariance", "monte-carlo"]\npaths = 100'
    crash = RATES | dict.fromkeys(DATES[40:], 0.06)
    calm, hit = (
        run([STRIP, *events(rates)], config, first=DATES[37], last=DATES[41]) for rates in (RATES, crash)
    )
    assert [each.date for each in hit.days] == DATES[37:41] and hit.days[:2] == calm.days[:2]
    assert hit.days[2].var == calm.days[2].var and all(map(hit.days[2].exceeds, hit.methods))


def test_a_move_on_a_holiday_is_in_the_next_days_pnl():
    eve, after = DATES[30:32]
    late = {"time": f"{eve + timedelta(1)}T15:00:00Z"}
    holiday = [tick(QUOTE, RATES[eve] + 0.001) | late, day(str(eve)) | late]
    (found,) = run([STRIP, *events(later={eve: holiday})], first=eve, last=after).days
    assert found.pnl == approx(pnl(eve, RATES[after] - RATES[eve]))


def test_only_the_node_counts_and_only_while_it_holds_something():
    later = {
        DATES[30]: [STRIP],
        DATES[35]: [bond("B", 200, version=2, coupon=0.0)],
        DATES[40]: [cancel("B", 3)],
    }
    found = run([bond("other", 500, "firm/eur"), *events(later=later)], node="firm/usd")
    assert [each.date for each in found.days] == DATES[30:40] and found.whole
    alone = run([STRIP, *events()], first=DATES[30], last=DATES[40])
    assert [a.pnl / b.pnl for a, b in zip(found.days, alone.days, strict=True)] == approx([1] * 5 + [2] * 5)


def test_a_day_with_an_unpriced_trade_is_not_tested_and_is_reported():
    later = {DATES[30]: [swap("S", 10)], DATES[33]: [cancel("S")]}
    found = run([STRIP, *events(later=later)])
    assert not found.whole and len(found.days) == 25
    assert found.notes[0].startswith(f"3 closes from {DATES[30]} to {DATES[32]}: not tested")


def test_a_gap_is_no_day_and_nor_is_a_weekend():
    rates = {when: rate for when, rate in RATES.items() if when not in DATES[30:40]}
    found = run([STRIP, *events(rates, {date(2025, 1, 31): [day("2025-02-01")]})])
    assert [each.date for each in found.days] == DATES[21:29] + DATES[40:-1]
    assert "over 7 days later" in found.notes[0]


@pytest.mark.parametrize(
    ("given", "options", "said"),
    [
        ([STRIP], {"last": DATES[15]}, "history is too short: 14 of 20"),
        ([STRIP], {"node": "firm/us"}, "did you mean 'firm/usd'"),
        ([STRIP], {"first": DATES[-1]}, "it takes two closes"),
        ([], {}, "no trade is live"),
    ],
)
def test_nothing_to_test_is_an_error_with_its_reason(given, options, said):
    with pytest.raises(InputError, match=said):
        run([*given, *events()], **options)


def test_volatilities_say_what_history_is_too_short_for():
    config = settings(CURVE + '[curves.USD-SOFR]\nquotes = ["USD-SOFR.OIS.2Y"]')
    given = [*events(), tick("USD-SOFR.OIS.2Y", 0.04)]
    found = volatilities(config, decode_each(map(line, given), "test", 1))
    assert list(found.quotes) == [QUOTE] and found.quotes[QUOTE].daily["garch"] is None and not found.whole
    assert "USD-SOFR.OIS.2Y has history for only 0" in found.notes[0] and "49 of 100" in found.notes[1]
    with pytest.raises(InputError, match="10 of 20"):
        volatilities(config, decode_each(map(line, given[:22]), "test", 1))


@pytest.fixture
def files(tmp_path):
    (tmp_path / "events.jsonl").write_bytes(lines([STRIP, *events()]))
    (tmp_path / "config.toml").write_text(CONFIG)
    return tmp_path / "events.jsonl", "--config", tmp_path / "config.toml"


def test_the_backtest_prints_a_table_and_draws(files, tmp_path, in_process):
    ran = in_process("var-backtest", *files, "--method", "scaled", "--plot", tmp_path / "var.svg")
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "90% VaR of all books" in ran.stdout and "28 days" in ran.stdout and "historical" not in ran.stdout
    assert "scaled: " in (tmp_path / "var.svg").read_text()


def test_the_backtest_prints_each_day_as_csv(files, in_process):
    rows = list(
        csv.DictReader(io.StringIO(in_process("var-backtest", *files, "--csv").stdout.lstrip("\ufeff")))
    )
    assert [row["date"] for row in rows] == list(map(str, DATES[21:-1]))
    assert all((row["exception"] == "true") == (-float(row["pnl"]) > float(row["var"])) for row in rows)


def test_the_volatility_is_that_of_the_changes_up_to_the_last_close(files, in_process):
    ran = in_process("volatility", *files, "--json", "--date", DATES[-2])
    quote = json.loads(ran.stdout)["quotes"][QUOTE]
    expected = 1e4 * np.diff(list(RATES.values()))[-21:-1].std(ddof=1)
    assert ran.returncode == 0 and quote["unit"] == "bp"
    assert [quote["daily"]["rolling"], quote["annual"]["rolling"]] == approx([expected, expected * 250**0.5])
