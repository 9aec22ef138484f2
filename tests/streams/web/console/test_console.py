"""The console in Chromium, against real monitors."""

import json
import os
import re
import signal
from itertools import count

import pytest
from playwright.sync_api import expect

from pricing.scenarios.explain import PARTS
from tests.streams.runtime.test_durability import server_pid
from tests.streams.web.console.pages import button, confirm, go, region, row, shown, tab_to
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    cancel,
    limit,
    line,
    lines,
    market,
    swap,
    tick,
    trade,
)
from tests.support.processes import Live, eventually, http
from tests.support.users import USERS, as_user, user

NASTY = "=cmd|'<img src=x onerror=alert(1)>\"'&node=#?"
SCENARIOS = '[var]\nwindow = 3\nconfidence = 0.6\n[[stress]]\nid = "up-100"\nshift_bp = 100\n'
VOLATILITY = "USD-SOFR.SWAPTION.1Y.10Y"


@pytest.fixture
def desk(start):
    """A monitor with users, whose limit on firm/usd is 41% used. firm/eur has no trades."""
    config = CURVES + DV01_LIMIT + HEDGES + USERS + user("eur", "trader", ["firm/eur"])
    live = start(config + limit("eur-dv01", "dv01", 1e6, "firm/eur"), headers=as_user("viewer"))
    live.feed = lambda *events: http(live.url + "/events", lines(events), as_user("feed"))
    live.feed(*market(), swap("first", 50))
    return live


@pytest.fixture(scope="module")
def open_monitor(tmp_path_factory):
    """One with no users, some history, an option, and a book in breach whose name is hostile."""
    config = CURVES + f'[vols.USD-SOFR]\nquotes = ["{VOLATILITY}"]\n' + SCENARIOS + DV01_LIMIT
    config += limit("ladder", "delta", 90_000) + limit(NASTY, "dv01", 1, NASTY)
    folder = tmp_path_factory.mktemp("console")
    live = Live(folder, config, "--data", folder / "data")
    live.data = folder / "data"
    underlying = swap("", 20, start="2026-02-12", end="2036-02-12")["instrument"]
    option = {"kind": "swaption", "position": "long", "expiry": "2026-02-10", "swap": underlying}
    try:
        live.wait_until_ready().send(swap("big", 50), swap(NASTY, 1, NASTY), trade("option", option))
        for date, shift in (("04", 0), ("05", 4e-4), ("06", -2e-4), ("07", 0), ("10", 3e-4)):
            live.send(*market(f"2025-02-{date}", shift), tick(VOLATILITY, 0.01))
        yield live
    finally:
        live.kill()


def test_a_trader_sees_a_breach_arrive_acknowledges_it_accepts_the_hedge_and_sees_it_clear(desk, visit):
    page = visit(desk.url, "trader")
    expect(page.get_by_text("No breach")).to_be_visible()
    expect(region(page, "Data")).to_contain_text("Limits but no trades: firm/eur.")
    desk.feed(swap("too-big", 100))
    expect(row(page, "Limits", "usd-dv01")).to_contain_text("Breach")
    expect(row(page, "Limits", "usd-dv01")).to_contain_text(shown(desk.risk()["limits"][0]["value"]))
    expect(page).to_have_title("1 breach · curvewatch")

    button(page, "Acknowledge").click()
    confirm(page, "Acknowledge", "client flow")
    region(page, "Open breaches").get_by_role("link", name="usd-dv01").click()
    expect(region(page, "Breach")).to_contain_text("by trader: client flow")
    expect(row(page, "Breach", "too-big")).to_be_visible()

    (proposal,) = eventually(lambda: desk.listed("proposals"))
    panel = region(page, "Proposal for firm/usd")
    expect(panel).to_contain_text(f"Cost {shown(proposal['cost'])} USD")
    before, after = proposal["details"]["ladder"]["delta"]["USD-SOFR.OIS.10Y"]
    expect(panel).to_contain_text(f"USD-SOFR.OIS.10Y{shown(before)}{shown(after)}")
    button(panel, "Accept").click()
    confirm(page, "Send the order")
    expect(region(page, "Orders with the desk")).to_contain_text("Open")

    (order,) = desk.listed("orders")
    assert (order["proposal"], order["by"]) == (proposal["id"], "trader")
    desk.feed(*order["trades"])
    expect(region(page, "Past breach")).to_contain_text("Closed")
    go(page, "Orders")
    expect(region(page, "Orders")).to_contain_text("Filled")
    go(page, "Overview")
    expect(page.get_by_text("No breach")).to_be_visible()
    assert page.context.cookies() == []
    assert page.evaluate("[localStorage.length, sessionStorage.token]") == [0, "trader"]

    # A proposal that is replaced while it is being confirmed cannot be sent.
    desk.feed(swap("again", 100))
    go(page, "Orders")
    button(panel, "Accept").click()
    desk.feed(swap("and-again", 200))
    expect(page.get_by_role("dialog")).to_contain_text("no longer stands")
    page.get_by_label("Reason").press("Enter")
    expect(button(page, "Send the order")).to_be_disabled()
    page.keyboard.press("Escape")
    assert len(desk.listed("orders")) == 1

    # With the page's clock held, the one that takes its place stays new, and cannot be pressed.
    expect(button(panel, "Accept")).to_be_enabled()
    page.evaluate("() => { const now = Date.now(); Date.now = () => now; }")
    desk.feed(swap("and-once-more", 200))
    expect(button(panel, "Accept")).to_have_attribute("title", re.compile("only just replaced"))
    expect(panel).to_contain_text("New: it has replaced the last one")


def test_buttons_follow_the_role_and_an_incomplete_book_shows_no_figure(desk, visit):
    page = visit(desk.url, "wrong")
    expect(page.get_by_role("alert")).to_contain_text("does not know this token")
    assert "401" in page.errors.pop()

    def become(token, view):
        if token != "viewer":
            button(page, "Sign out").click()
        page.get_by_label("Token").fill(token)
        button(page, "Sign in").click()
        go(page, view)

    desk.feed(swap("too-big", 100))
    become("viewer", "Breaches")
    expect(region(page, "Proposal for firm/usd")).to_be_visible()
    expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)

    become("eur", "Overview")
    expect(page.locator(".tile").first).to_contain_text("None knownthere are no live trades")
    desk.feed(swap("own", 1, "firm/eur"))
    expect(page.get_by_text("No breach")).to_be_visible()
    expect(page.locator(".status")).to_contain_text("Confined to firm/eur")
    expect(page.locator("#page")).not_to_contain_text("usd")

    become("risk", "Breaches")
    button(page, "Ask for an increase").click()
    page.get_by_label("New limit").fill("0.2m")
    confirm(page, "Ask", "until the auction")
    expect(row(page, "Increases", "±200,000").get_by_role("button")).to_have_text(["End"])
    become("risk-two", "Increases")
    button(page, "Approve").click()
    confirm(page, "Approve")
    go(page, "Overview")
    expect(row(page, "Limits", "usd-dv01")).to_contain_text(re.compile("OK.*±200,000"))

    desk.feed(swap("misspelt", 10, notionl=1))
    expect(row(page, "Limits", "usd-dv01")).to_have_text(re.compile(r"Unknown.*DV01—±200,000USD/bp—$"))
    expect(page.get_by_text("None known")).to_be_visible()
    partial = shown(desk.risk()["nodes"]["firm/usd"]["dv01"])
    expect(page.get_by_role("main")).not_to_contain_text(partial)
    go(page, "Books")
    expect(button(page, "Show the partial sums")).to_be_visible()
    expect(page.get_by_role("main")).not_to_contain_text(partial)
    go(page, "Rejected")
    expect(row(page, "Rejected events", "misspelt")).to_contain_text("notionl")
    button(page, "Dismiss").click()
    confirm(page, "Dismiss", "sent in error")
    go(page, "Books")
    expect(page.get_by_role("main")).to_contain_text(partial)


def test_every_view_shows_the_monitors_figures_and_a_hostile_name_stays_text(open_monitor, visit):
    page, node = visit(open_monitor.url), open_monitor.risk()["nodes"]["firm/usd"]
    row(page, "Limits", "Breach").get_by_role("link", name=NASTY).last.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(NASTY)

    region(page, "Books").get_by_role("link", name="usd", exact=True).click()
    quote = "USD-SOFR.OIS.10Y"
    expect(row(page, "Delta ladder", quote)).to_contain_text(f"{shown(node['delta'][quote])}±90,000")
    expect(row(page, "Key rates", "10Y")).to_contain_text(shown(node["key_rate"]["10Y"]))
    expect(row(page, "Vega map", VOLATILITY)).to_contain_text(shown(node["vega"]))
    expect(row(page, "P&L explain", "Total")).to_contain_text(shown(node["pnl"]["total"]))
    parts = region(page, "P&L explain").locator("tbody").first.locator("td.name").all_text_contents()
    assert {"total", *(part.lower().replace(" ", "_") for part in parts)} == set(PARTS)
    expect(row(page, "Value at risk", "Historical")).to_contain_text(shown(node["var"]))
    expect(row(page, "Stress", "up-100")).to_contain_text(shown(node["stress"]["up-100"]))
    expect(region(page, "Utilisation through the day")).to_contain_text("usd-dv01")
    for name in ("Largest trades", "Gamma map"):
        button(region(page, name), "Load").click()
    expect(region(page, "Largest trades").get_by_role("row").nth(1)).to_contain_text("big")
    gamma = open_monitor.risk("?cross_gamma=true")["nodes"]["firm/usd"]["cross_gamma"][quote][quote]
    expect(row(page, "Gamma map", quote)).to_contain_text(f"{abs(gamma):.1f}")

    go(page, "Curves")
    expect(row(page, "USD-SOFR", quote)).to_contain_text("4.030%4.000%+3.0")
    for view in ("Increases", "Orders", "Rejected", "What-if", "Overview", "Breaches", "Audit"):
        go(page, view)
        if view in ("Overview", "Breaches", "Audit"):
            expect(page.get_by_role("main")).to_contain_text(NASTY)
        expect(page.locator("main img")).to_have_count(0)
    with page.expect_download() as download:
        button(page, "CSV").click()
    assert download.value.suggested_filename == "curvewatch-2025-02-10.csv"
    assert "usd-dv01" in download.value.path().read_text()


def test_the_ticket_gives_the_blocking_limit_and_the_largest_size(open_monitor, visit):
    page, wanted = visit(open_monitor.url + "/#what-if"), swap("what-if", 300)
    for label, text in (
        ("Book", "firm/usd/swaps"),
        ("Notional", "300m"),
        ("Start", "2D"),
        ("Fixed rate", "4"),
    ):
        page.get_by_role("main").get_by_label(re.compile(f"^{label}")).fill(text)
    page.keyboard.press("Enter")
    largest = http(open_monitor.url + "/check", line(wanted))[1]["largest"]["trades"][0]["size"]
    verdict = region(page, "Verdict")
    expect(verdict).to_contain_text(re.compile(f"Not allowed.*usd-dv01.*{shown(largest)} notional"))
    assert json.loads(verdict.locator("code").text_content()) | {"id": "what-if"} == wanted

    page.get_by_label("Kind").last.select_option("swaption")
    expect(verdict).not_to_contain_text("Not allowed")
    page.get_by_label("Notional").fill("1m")
    button(page, "Check").click()
    expect(verdict).to_contain_text("Allowed")

    dated = {"start": "2026-02-10", "end": "2036-02-10"}
    on_index = {"index": "USD-SOFR", "notional": 1e6, **dated}
    for kind, typed, terms in (
        (
            "bond",
            {"Face": "-2m", "Coupon": "4.25%"},
            {"curve": "UST", "face": -2e6, "coupon": 0.0425, **dated},
        ),
        (
            "stir_future",
            {"Month": "2025-06", "Lots": "10", "Price": "95.875"},
            {"contract": "SR3", "month": "2025-06", "lots": 10, "price": 95.875},
        ),
        ("cap", {"Strike": "4.5"}, {"position": "long", "strike": 0.045, **on_index}),
        ("floor", {}, {"position": "long", "strike": 0.045, **on_index}),
    ):
        page.get_by_label("Kind").last.select_option(kind)
        expect(verdict).to_contain_text("Fill in the ticket")
        dates = {} if kind == "stir_future" else {"Start": "2026-02-10"}
        for label, text in (typed | dates).items():
            page.get_by_label(re.compile(f"^{label}")).fill(text)
        button(page, "Check").click()
        expect(verdict).to_contain_text("Allowed")
        assert json.loads(verdict.locator("code").text_content())["instrument"] == {"kind": kind, **terms}
    expect(verdict).not_to_contain_text("No limit is affected")

    page.get_by_label("Kind").last.select_option("fra")
    expect(page.get_by_label("Index").last).to_have_value("")
    expect(region(page, "What-if ticket")).to_contain_text("USD has no term index")

    page.get_by_label("Kind").last.select_option("lines")
    page.get_by_label("one a line").fill(lines([swap("small", 1), b"{"]).decode())
    button(page, "Check").click()
    expect(verdict).to_contain_text(re.compile("Not allowed.*Line 2"))


def test_the_keyboard_reaches_an_act_and_updates_disturb_nothing(open_monitor, visit):
    page, versions = visit(open_monitor.url), count(1)
    expect(row(page, "Limits", "usd-dv01")).to_be_visible()

    def update():
        """Once the page has drawn a change that reorders its limits."""
        open_monitor.send(swap("passing", 40, version=next(versions), end="2055-02-12"))
        expect(page.locator(".status")).to_contain_text("2 in breach")
        open_monitor.send(cancel("passing", next(versions)))
        expect(page.locator(".status")).to_contain_text("1 in breach")

    page.keyboard.press("/")
    page.keyboard.type("firm/")
    expect(row(page, "Limits", NASTY)).to_have_count(0)
    update()
    page.keyboard.type("usd")
    expect(page.get_by_label("Filter limits")).to_have_value("firm/usd")
    tab_to(page, "ladder · USD-SOFR.OIS.10Y")
    page.set_viewport_size({"width": 1366, "height": 400})
    scroller = page.locator(".lead > .stack").first
    scroller.evaluate("element => element.scrollTop = 30")
    update()
    expect(page.locator(":focus")).to_have_text("ladder · USD-SOFR.OIS.10Y")
    assert scroller.evaluate("element => element.scrollTop") == 30

    page.keyboard.press("3")
    expect(region(page, "Breach")).to_be_visible()
    tab_to(page, "Acknowledge")
    page.keyboard.press("Enter")
    page.keyboard.type("night desk")
    page.keyboard.press("Tab")
    page.keyboard.type("seen")
    update()
    page.keyboard.type(" at 3\n")
    expect(region(page, "Breach")).to_contain_text("by night desk: seen at 3")


def test_a_failing_silent_or_lost_monitor_leaves_no_figure_that_reads_as_headroom(open_monitor, visit):
    """It ends the module's monitor, so it comes last."""
    page = visit(open_monitor.url)
    well, alarm = row(page, "Limits", "usd-dv01"), page.get_by_role("alert").first
    expect(well).to_contain_text("OK")
    os.kill(redis := server_pid(open_monitor.data), signal.SIGSTOP)
    try:
        expect(alarm).to_contain_text("The figures cannot be trusted")
        expect(well).to_have_text(re.compile(r"Unknown.*DV01—±100,000USD/bp—$"))
        expect(row(page, "Limits", NASTY)).to_contain_text("Breachlast seen")
        expect(page.locator(".status")).not_to_contain_text("Live")
        assert open_monitor.get("/trades")[0] == 503
    finally:
        os.kill(redis, signal.SIGCONT)
    expect(well).to_contain_text("OK")

    open_monitor.process.send_signal(signal.SIGSTOP)
    try:
        expect(alarm).to_contain_text(re.compile("Connection lost.*silent"))
        expect(page).to_have_title("Connection lost · curvewatch")
        expect(well).to_have_text(re.compile(r"Unknown.*DV01—±100,000USD/bp—$"))
        expect(row(page, "Limits", NASTY)).to_contain_text("Breach")
        expect(page.get_by_role("main")).not_to_contain_text("OK")
        assert not re.search(r"\d", "".join(region(page, "Desks").locator("td.figure").all_text_contents()))
    finally:
        open_monitor.process.send_signal(signal.SIGCONT)
    expect(well).to_contain_text("OK")
    expect(alarm).to_be_empty()

    open_monitor.kill()
    expect(alarm).to_contain_text("Connection lost")
    for view in ("Books", "Curves", "What-if", "Audit", "Breaches"):
        go(page, view)
    expect(button(page, "Ask for an increase")).to_be_disabled()
    assert all("net::ERR" in error or "503" in error for error in page.errors)
    page.close()
    page.errors.clear()
