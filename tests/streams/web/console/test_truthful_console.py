"""What the console says of doubtful data and unanswered commands, in Chromium, embedded and on a cluster."""

import json
import re
import signal
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.streams.web.console.pages import button, confirm, go, region, row, shown
from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    HEDGES,
    RATES,
    cancel,
    day,
    limit,
    lines,
    swap,
    tick,
    trade,
)
from tests.support.processes import Live, eventually, http
from tests.support.servers import Cluster
from tests.support.users import USERS, as_user

ZONE, TEN_YEARS, VOLATILITY = "America/New_York", "USD-SOFR.OIS.10Y", "USD-SOFR.SWAPTION.1Y.10Y"
EURO = {"EUR-ESTR.OIS.2Y": 0.025, "EUR-ESTR.OIS.10Y": 0.025}
EURIBOR = {"EUR-EURIBOR6M.IRS.2Y": 0.027, "EUR-EURIBOR6M.IRS.10Y": 0.027}
QUOTES = RATES | EURO | EURIBOR | {"FX.EURUSD": 1.04, VOLATILITY: 0.0103}
CONFIG = f"""
timezone = "{ZONE}"
clock = "events"
[curves.EUR-ESTR]
quotes = {list(EURO)}
[curves.EUR-EURIBOR6M]
quotes = {list(EURIBOR)}
{CURVES.replace('clock = "events"', "")}
[fx]
quotes = ["FX.EURUSD"]
[vols.USD-SOFR]
quotes = ["{VOLATILITY}"]
[market]
stale_after_seconds = 600
[var]
window = 3
confidence = 0.6
[[stress]]
id = "up-100"
shift_bp = 100
{DV01_LIMIT}{HEDGES}{USERS}
{limit("usd-ladder", "delta", 5e9, bucket=TEN_YEARS)}
{limit("firm-stress-in-a-parallel-rise", "stress", None, "firm", bucket="up-100", min=-75e9)}
"""
FIRST_TILE, GREEN = ".tile >> nth=0", ".badge.good"
CUT_OFF = """() => [...document.querySelectorAll("td.figure, .tile strong, main button")].filter((figure) => {
  const range = document.createRange();
  range.selectNodeContents(figure);
  const { left, right, width } = range.getBoundingClientRect();
  for (let box = figure; width && box; box = box.parentElement) {
    const edges = box.getBoundingClientRect();
    if (edges.width && (left < edges.left - 1 || right > edges.right + 1)) return true;
  }
}).map((figure) => figure.textContent)"""


class Desk:
    """A monitor that tests share, on 10 February 2025. Each finds fresh quotes, and no limit raised."""

    def __init__(self, live):
        self.live, self.booked, self._ids = live, [], count()
        self.feed(swap("usd", 50), swap("eur", 20, "firm/eur", index="EUR-ESTR", rate=0.025))
        for date, shift in ((4, 0), (5, 4e-4), (6, -2e-4), (7, -3e-4), (10, 0)):
            self.now = datetime(2025, 2, date, 14, 30, tzinfo=UTC)
            self.feed(day(str(self.now.date())))
            self.quote(shift)

    def feed(self, *events):
        status, receipt = http(self.live.url + "/events", lines(events), as_user("feed"))
        assert status == 200, receipt
        return receipt

    def later(self, minutes):
        self.now += timedelta(minutes=minutes)
        return self.now.isoformat()

    def quote(self, shift=0):
        time = self.later(1)
        ticks = (tick(name, value + shift, time) for name, value in QUOTES.items())
        assert not self.feed(*ticks)["rejected"]

    def fall_silent(self):
        """Only the clock moves, and every quote is then too old."""
        self.feed(tick("UNLISTED", 1, self.later(11)))

    def book(self, millions):
        self.booked.append(f"trade-{next(self._ids)}")
        self.feed(swap(self.booked[-1], millions))

    def unbook(self):
        while self.booked:
            self.feed(cancel(self.booked.pop(), 9))

    def reject(self):
        self.booked.append(f"misspelt-{next(self._ids)}")
        self.feed(swap(self.booked[-1], 1, notionl=1))
        return self.booked[-1]

    def reset(self):
        eventually(lambda: self.live.get("/readyz")[0] == 200, 90)
        for order in self.live.listed("orders"):
            if order["status"] == "open":
                self.feed(*order["trades"])
                self.booked += [leg["id"] for leg in order["trades"]]
        for increase in self.live.listed("increases"):
            if increase["status"] in ("requested", "approved"):
                self.live.act(f"/increases/{increase['id']}/end")
        self.unbook()
        self.quote()

    def local(self):
        return f"{self.now.astimezone(ZoneInfo(ZONE)):%H:%M:%S}"


@pytest.fixture(scope="module", params=["embedded", "cluster"])
def shared(request, tmp_path_factory, tool):
    folder = tmp_path_factory.mktemp(request.param)
    with ExitStack() as running:
        if request.param == "cluster":
            cluster = running.enter_context(closing(Cluster(folder, tool("redis-server"))))
            live = cluster.worker(CONFIG, headers=as_user("risk"))
        else:
            live = Live(folder, CONFIG, headers=as_user("risk"))
            running.callback(live.kill)
        yield Desk(live.wait_until_ready())


@pytest.fixture
def desk(shared):
    yield shared
    shared.reset()


@pytest.fixture
def page(desk, visit):
    opened = visit(desk.live.url, "risk")
    opened.set_viewport_size({"width": 1280, "height": 800})
    expect(opened.locator(FIRST_TILE)).to_contain_text("No breach")
    return opened


def alter_frames(page, statements):
    """From now on the statements change the `risk` of each frame, for states that are hard to bring about."""
    page.add_init_script(
        """{
          const parse = JSON.parse;
          JSON.parse = (text) => {
            const parsed = parse(text), risk = parsed?.faults && parsed.risk;
            if (risk) { STATEMENTS }
            return parsed;
          };
        }""".replace("STATEMENTS", statements)
    )
    page.reload()


def forgive(page, *expected):
    page.errors[:] = [error for error in page.errors if not any(text in error for text in expected)]


def field(page, label):
    return page.locator("form.ticket").locator("label", has_text=re.compile(f"^{label}")).locator("[name]")


def check(page, **typed):
    for label, text in typed.items():
        field(page, label).fill(text)
    button(page, "Check").click()
    return region(page, "Verdict")


def checked(verdict):
    return json.loads(verdict.locator("code").text_content())


def test_with_every_node_stale_nothing_says_that_all_is_well(desk, page):
    since = f"has not ticked since {desk.local()}"
    desk.fall_silent()
    expect(page.locator(FIRST_TILE)).to_contain_text("None knownall limits rest on stale data")
    expect(page).to_have_title("Stale data · curvewatch")
    expect(region(page, "Open breaches")).to_contain_text("None, but all limits rest on stale data")
    expect(row(page, "Limits", "usd-dv01")).to_contain_text("stale")
    expect(region(page, "Limits")).to_contain_text(since)
    expect(page.locator(GREEN)).to_have_count(0)

    go(page, "Breaches")
    expect(row(page, "Needing attention", "usd-dv01")).to_contain_text("stale")
    expect(page.locator(".detail")).to_contain_text(re.compile(f"It rests on stale data.*{since}"))
    expect(page.locator(GREEN)).to_have_count(0)
    go(page, "Books")
    region(page, "Books").get_by_role("link", name="usd", exact=True).click()
    expect(row(page, "Delta ladder", TEN_YEARS)).to_contain_text("stale")
    expect(page.locator(GREEN)).to_have_count(0)

    go(page, "What-if")
    verdict = check(page, Book="firm/usd/swaps", Notional="1m", Fixed="4")
    expect(verdict).to_contain_text(re.compile(f"Allowed, on stale data.*{since}"))
    expect(row(page, "Verdict", "usd-dv01")).to_contain_text("stale")
    expect(page.locator(GREEN)).to_have_count(0)
    desk.quote()
    expect(page).to_have_title("curvewatch")


def test_a_row_and_a_verdict_show_their_own_status_and_reasons_whatever_the_nodes(page):
    alter_frames(page, 'Object.assign(risk.limits[0], { status: "stale", reasons: ["its run is <b>old"] });')
    expect(page.locator(FIRST_TILE)).to_contain_text("some limits rest on stale data")
    expect(row(page, "Limits", "usd-dv01")).to_contain_text("stale")
    expect(row(page, "Limits", "usd-ladder").locator(GREEN)).to_be_visible()
    expect(region(page, "Limits")).to_contain_text("Its run is <b>old. usd-dv01")

    added = {"warnings": ["the book is new"]}
    page.route("**/check", lambda route: route.fulfill(json=route.fetch().json() | added))
    go(page, "What-if")
    verdict = check(page, Book="firm/eur", Notional="1m", Fixed="4")
    expect(verdict).to_contain_text(re.compile("Allowed, with a warning.*The book is new"))
    added = {"status": "stale", "reasons": ["a fixing is late"]}
    expect(check(page)).to_contain_text(re.compile("Allowed, on stale data.*A fixing is late"))


def test_a_proposal_on_stale_quotes_is_marked_and_a_refusal_gives_its_reason(desk, page):
    desk.fall_silent()
    desk.book(100)
    go(page, "Orders")
    panel, dialog = region(page, "Proposal for firm/usd"), page.get_by_role("dialog")
    expect(panel).to_contain_text(re.compile("Not known to be within limits.*stale data.*has not ticked"))
    expect(panel.locator(GREEN)).to_have_count(0)

    refusal = {"error": "it has gone 30 bp off market since 2025-02-10T14:30:00Z; wait for the next"}
    page.route("**/accept", lambda route: route.fulfill(status=409, json=refusal))
    button(panel, "Accept").click()
    expect(dialog).to_contain_text("It rests on stale data")
    button(dialog, "Send the order").click()
    reason = "RefusedIt has gone 30 bp off market since 09:30:00"
    expect(dialog).to_contain_text(reason)
    desk.unbook()
    expect(dialog).to_contain_text(re.compile(f"{reason}.*no longer stands"))
    forgive(page, "409")


def test_a_proposal_is_green_only_while_its_own_status_is_ok(desk, page):
    desk.book(100)
    go(page, "Orders")
    panel = region(page, "Proposal for firm/usd")
    expect(panel).to_contain_text("Within limits afterwards")
    alter_frames(page, 'for (const p of risk.proposals) p.status = "stale", p.reasons = ["its 2Y is old"];')
    expect(panel).to_contain_text(re.compile("Not known to be within limits.*Its 2Y is old"))


def test_a_held_tick_is_shown_beside_the_value_in_use_and_volatilities_show_their_move(desk, page):
    desk.feed(tick(TEN_YEARS, 0.09, desk.later(5)))
    expect(row(page, "Data", "1 held")).to_contain_text("USD-SOFR")
    go(page, "Curves")
    expect(row(page, "USD-SOFR", TEN_YEARS)).to_have_text(re.compile(r"4\.000%held: 9\.000%.*5 min$"))
    expect(page.get_by_role("row").filter(has_text=VOLATILITY)).to_contain_text("103.0 bp100.0 bp+3.0 bp")


def test_feeds_cautions_and_closed_markets_are_shown(page):
    added = {
        "feeds": {
            "bonds": {"status": "ok", "nodes": None, "time": None, "age_seconds": 4},
            "swaps": {"status": "silent", "nodes": ["firm/usd"], "time": None, "age_seconds": 600},
            "futures": {"status": "closed", "nodes": None, "time": None, "age_seconds": None},
        },
        "cautions": [{"node": "firm/usd", "text": "two trades look alike"}, {"node": None, "text": "<i>odd"}],
    }
    alter_frames(page, f"Object.assign(risk, {json.dumps(added)}); risk.curves.UST.closed = true;")
    expect(region(page, "Trade feeds").locator("tbody tr")).to_have_text(
        [re.compile(text) for text in ("swaps firm/usd.*Silent10 min ago", "Heard4 s ago", "Closednever")]
    )
    expect(page.locator(FIRST_TILE)).to_contain_text("None knowna trade feed is silent")
    expect(page).to_have_title("Silent feed · curvewatch")
    expect(region(page, "Cautions")).to_contain_text("firm/usd: Two trades look alike.<i>odd.")
    expect(row(page, "Data", "Market closed")).to_contain_text("UST")
    go(page, "Books")
    expect(page.locator(".detail")).to_contain_text("1 cautionTwo trades look alike.")
    go(page, "Curves")
    expect(region(page, "UST")).to_contain_text("Market closed")


def test_each_command_whose_answer_is_lost_may_have_been_done_until_the_page_knows(desk, page):
    live, dialog, lost = desk.live, page.get_by_role("dialog"), []

    def lose(route):
        if route.request.method != "POST":
            return route.continue_()
        lost.append(route.request)
        return route.abort() if len(lost) % 2 else route.fulfill(status=503, json={"error": "Redis is away"})

    def send(opener, verb, **typed):
        button(page, opener).click()
        for label, text in ({"Reason": "why"} | typed).items():
            dialog.get_by_label(label).fill(text)
        button(dialog, verb).click()
        expect(dialog).to_contain_text("Sent, and it may have been done")
        expect(button(dialog, verb)).to_be_disabled()

    def arrives(outcome):
        assert http(lost[-1].url, lost[-1].post_data_buffer, as_user("risk"))[0] == 200
        expect(dialog).to_contain_text(re.compile(f"Confirmed.*{outcome}"))
        button(dialog, "Close").click()

    page.route(re.compile("/(breaches|increases|proposals|rejected)"), lose)
    page.evaluate("() => { window.running = Date.now; const now = Date.now(); Date.now = () => now; }")
    desk.book(100)
    region(page, "Open breaches").get_by_role("link", name="usd-dv01").click()
    expect(region(page, "Breach")).to_be_visible()
    send("Acknowledge", "Acknowledge")
    arrives("acknowledged by risk")
    send("Dismiss", "Dismiss")
    arrives("no longer stands")
    send("Ask for an increase", "Ask", **{"New limit": "200k"})
    arrives("risk has asked for ±200,000")
    send("End", "End")
    arrives("increase is ended")
    assert live.act("/increases", "trader", limit="usd-dv01", size=3e5, reason="flow")[0] == 200
    send("Approve", "Approve")
    arrives("increase is approved")

    desk.reject()
    go(page, "Rejected")
    send("Dismiss", "Dismiss")
    page.evaluate("() => { Date.now = window.running; }")
    expect(dialog).to_contain_text("Not done")
    expect(button(dialog, "Dismiss")).to_be_enabled()
    arrives("dismissed by risk")
    forgive(page, "net::ERR_FAILED", "503")


def test_a_closed_breach_is_acknowledged_and_a_node_in_breach_has_no_green_ok(desk, page):
    desk.book(100)
    expect(row(page, "Desks", "firm/usd")).to_contain_text(re.compile(r"■\d+%Data OK"))
    expect(row(page, "Desks", "firm/usd").locator(GREEN)).to_have_count(0)
    row(page, "Desks", "firm/usd").get_by_role("link").click()
    expect(page.locator(".heading")).to_contain_text("firm/usd■Limit in breachData OK")
    expect(page.locator(".heading").locator(GREEN)).to_have_count(0)

    (breach,) = (held for held in desk.live.listed("breaches") if not held["closed"])
    desk.unbook()
    go(page, "Breaches")
    region(page, "Closed breaches").locator(f"a[href$='{breach['id']}']").click()
    expect(region(page, "Past breach")).to_contain_text("Closed, not acknowledged")
    button(page, "Acknowledge").click()
    confirm(page, "Acknowledge", "it was brief")
    expect(region(page, "Past breach")).to_contain_text("by risk: it was brief")


def test_the_report_is_of_the_date_that_its_box_shows(page):
    box = page.get_by_label("Date of the report")
    go(page, "Audit")
    box.fill("2025-02-07")
    go(page, "Overview")
    go(page, "Audit")
    expect(box).to_have_value("2025-02-07")
    with page.expect_download() as download:
        button(page, "HTML").click()
    assert download.value.suggested_filename == "curvewatch-2025-02-07.html"
    assert "2025-02-07" in download.value.path().read_text()
    box.fill("")
    button(page, "HTML").click()
    expect(page.locator(".notice")).to_contain_text("choose its date")


def test_rejected_says_what_became_of_each_entry_and_what_an_open_one_holds(desk, page):
    left, corrected, dismissed = desk.reject(), desk.reject(), desk.reject()
    desk.feed(swap(corrected, 1))
    go(page, "Rejected")
    button(row(page, "Rejected events", dismissed), "Dismiss").click()
    confirm(page, "Dismiss")
    expect(row(page, "Rejected events", dismissed)).to_contain_text(f"Dismissedby risk at {desk.local()}")
    expect(row(page, "Rejected events", corrected)).to_contain_text("Corrected")
    first = region(page, "Rejected events").locator("tbody tr").first
    expect(first).to_contain_text(re.compile(f"Open.*{left}firm/usd/swaps"))

    alter_frames(page, "for (const held of risk.rejected) held.any_book = true, held.books = [];")
    expect(first).to_contain_text(f"{left}Every node")
    button(first, "Dismiss").click()
    expect(page.get_by_role("dialog")).to_contain_text("HoldsEvery node")
    alter_frames(page, 'for (const held of risk.rejected) held.within = ["firm/eur"];')
    expect(first).to_contain_text("Every node of firm/eur")


def test_the_ticket_starts_in_the_books_currency_at_spot_on_an_index_that_fits(page):
    go(page, "What-if")
    kind, index = page.get_by_label("Kind").last, field(page, "Index")
    expect(index).to_have_value("USD-SOFR")
    terms = checked(check(page, Book="firm/usd/swaps", Notional="1m", Fixed="4"))["instrument"]
    assert (terms["index"], terms["start"], terms["end"]) == ("USD-SOFR", "2025-02-12", "2035-02-12")

    kind.select_option("swaption")
    expect(field(page, "Expiry")).to_be_visible()
    terms = checked(check(page, Expiry="2026-02-12"))["instrument"]
    assert terms["swap"]["start"] == "2026-02-17"  # past a weekend and Washington's Birthday

    index.select_option("USD-SOFR")
    kind.select_option("fra")
    expect(index).to_have_value("")
    expect(index.locator("option")).to_have_text(["Choose…", "EUR-EURIBOR6M"])
    field(page, "Book").fill("firm/eur")
    expect(index).to_have_value("EUR-EURIBOR6M")
    verdict = check(page, Start="3M")
    expect(verdict).to_contain_text("Allowed")
    expect(verdict).to_contain_text("EUR-EURIBOR6M fra 1,000,000, from 2025-05-12 to 2025-11-12, at 4.0000%")


def test_the_ticket_outlives_the_booking_of_its_trade_and_speaks_in_per_cent(desk, page):
    go(page, "What-if")
    verdict = check(page, Book="firm/usd/swaps", Notional="1m", Fixed="4")
    desk.feed(booked := checked(verdict))
    desk.booked.append(booked["id"])
    expect(check(page, Notional="2m")).to_contain_text(re.compile("Allowed.*2,000,000"))

    expect(check(page, Fixed="425")).to_contain_text("to 30%; the field is in per cent, so 4.25 is 4.25%")
    expect(check(page, Fixed="4m")).to_contain_text("“4m” is not understood; write it like 4.25")
    expect(check(page, Fixed="0.0425")).to_contain_text("0.0425 was read as 0.0425%")
    expect(check(page, End="2035-02-30")).to_contain_text("End: “2035-02-30” is no date or tenor")


def test_a_date_that_has_no_spot_is_refused_with_a_remedy(shared):
    for date, remedy in (("tomorrow", "write one like 2025-02-10"), ("9999-12-31", "9999-12-31")):
        status, answer = shared.live.get(f"/session?date={date}")
        assert (status, remedy in answer["error"]) == (400, True)


def test_30m_hours_are_minutes_and_the_monitors_texts_are_in_the_configured_zone(desk, page):
    row(page, "Limits", "usd-dv01").get_by_role("link", name="usd-dv01").click()
    button(page, "Ask for an increase").click()
    page.get_by_label("New limit").fill("0.2m")
    page.get_by_label("Hours").fill("2k")
    page.get_by_label("Reason").fill("why")
    button(page, "Ask").click()
    expect(page.get_by_role("dialog")).to_contain_text("Hours: “2k” is not understood")
    page.get_by_label("Hours").fill("30m")
    confirm(page, "Ask", "the auction of 2025-02-10 18:00 UTC")

    (asked,) = (held for held in desk.live.listed("increases") if held["status"] == "requested")
    until = desk.now + timedelta(minutes=30)
    assert datetime.fromisoformat(asked["until"]) == until
    go(page, "Audit")
    expect(row(page, "Audit trail", "the auction")).to_contain_text(
        f"until {until.astimezone(ZoneInfo(ZONE)):%H:%M}: the auction of 2025-02-10 18:00 UTC"
    )


def test_tab_and_enter_work_in_the_book_tree(page):
    go(page, "Books")
    region(page, "Books").get_by_role("link", name="firm", exact=True).focus()
    page.keyboard.press("Tab")
    expect(page.locator(":focus")).to_have_text("eur")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("firm/eur")


def test_no_figure_of_a_very_large_book_is_cut_off_at_1280_pixels(desk, page):
    option = {"kind": "swaption", "position": "long", "expiry": "2026-02-10"}
    underlying = swap("", 900_000, start="2026-02-12", end="2036-02-12")["instrument"]
    desk.feed(trade("vast", option | {"swap": underlying}))
    desk.booked.append("vast")
    desk.book(900_000)
    node = desk.live.risk()["nodes"]["firm/usd"]
    assert node["pv"] > 1e10
    for place, text in (
        ("overview", shown(node["var"])),
        ("books?node=firm/usd", "Contribution by quote"),
        ("breaches?limit=usd-dv01", "Proposal for firm/usd"),
        ("orders", "Proposal for firm/usd"),
    ):
        page.goto(f"{desk.live.url}/#{place}")
        expect(page.get_by_role("main", name=re.split(r"\?", place)[0])).to_contain_text(text)
        assert page.evaluate(CUT_OFF) == [], place


def test_an_order_sent_to_a_stalled_monitor_may_have_been_placed_and_is_then_confirmed(desk, page):
    process, dialog = desk.live.process, page.get_by_role("dialog")
    desk.book(100)
    go(page, "Orders")
    button(page, "Accept").click()
    page.route("**/accept", lambda route: (process.send_signal(signal.SIGSTOP), route.continue_()))
    try:
        button(dialog, "Send the order").click()
        expect(page).to_have_title("Connection lost · curvewatch")
        expect(dialog).to_contain_text("Sent, and it may have been done")
        expect(dialog).not_to_contain_text("nothing can be sent")
        button(dialog, "Close").click()
        expect(page.locator(".news")).to_contain_text("may have been doneAccept the hedge for firm/usd")
    finally:
        process.send_signal(signal.SIGCONT)
    # A cluster's worker may lose its place meanwhile, and the command with it.
    expect(page.locator(".news")).to_contain_text(re.compile("Confirmed|Refused|Not done"))
    is_placed = any(order["status"] == "open" for order in desk.live.listed("orders"))
    assert ("Confirmed" in page.locator(".news").text_content()) == is_placed
    button(page.locator(".news"), "Close").click()
    expect(page.locator(".news")).to_have_count(0)
    forgive(page, "503", "409")
