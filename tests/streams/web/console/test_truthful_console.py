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
from tests.support.users import USERS, as_user, user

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
hours = "19:00-20:00"
[feeds.usd-swaps]
nodes = ["firm/usd"]
silent_after_seconds = 1800
[feeds.bonds]
silent_after_seconds = 1800
[feeds.futures]
hours = "19:00-20:00"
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
{limit("eur-loss", "loss", 1e9, "firm/eur")}
{user("eur", "risk", ["firm/eur"])}{user("eur-feed", "feed", ["firm/eur"])}
"""
FEEDS = ("usd-swaps", "bonds", "futures")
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

    def feed(self, *events, sender="feed"):
        status, receipt = http(self.live.url + "/events", lines(events), as_user(sender))
        assert status == 200, receipt
        return receipt

    def act(self, path, token="risk", **fields):
        status, answer = self.live.act(path, token, **{"reason": "why"} | fields)
        assert status == 200, answer
        return answer

    def later(self, minutes):
        self.now += timedelta(minutes=minutes)
        return self.now.isoformat()

    def quote(self, shift=0, quotes=QUOTES, feeds=FEEDS):
        time = self.later(1)
        ticks = (tick(name, value + shift, time) for name, value in quotes.items())
        beats = ({"type": "heartbeat", "feed": name, "time": time} for name in feeds)
        assert not self.feed(*ticks, *beats)["rejected"]

    def fall_silent(self):
        """Only the clock moves, and every quote is then too old."""
        self.feed(tick("UNLISTED", 1, self.later(11)))

    def book(self, millions, *place, **terms):
        self.booked.append(f"trade-{next(self._ids)}")
        self.feed(swap(self.booked[-1], millions, *place, **terms))
        return self.booked[-1]

    def unbook(self):
        while self.booked:
            self.feed(cancel(self.booked.pop(), 9))

    def reject(self):
        self.booked.append(f"misspelt-{next(self._ids)}")
        self.feed(swap(self.booked[-1], 1, notionl=1))
        return self.booked[-1]

    def reject_many(self, how_many, book):
        ids = [f"bad-{next(self._ids)}" for _ in range(how_many)]
        self.feed(*(trade(name, {}, book) for name in ids))
        return ids

    def dismiss_all(self):
        self.act("/rejected/dismiss", up_to=2**53)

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
        self.dismiss_all()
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


def test_only_the_rows_that_rest_on_a_stale_input_are_marked_and_each_gives_its_own_reasons(desk, page):
    desk.later(10)
    desk.quote(quotes={name: value for name, value in QUOTES.items() if name not in EURO})
    expect(page.locator(FIRST_TILE)).to_contain_text("some limits rest on stale data")
    expect(row(page, "Limits", "eur-loss")).to_contain_text("stale")
    expect(row(page, "Limits", "usd-dv01").locator(GREEN)).to_be_visible()
    expect(region(page, "Limits").get_by_role("listitem").first).to_contain_text(
        re.compile("EUR-ESTR.*has not ticked.*eur-loss")
    )

    alter_frames(page, 'Object.assign(risk.limits[0], { status: "stale", reasons: ["its run is <b>old"] });')
    expect(row(page, "Limits", "usd-dv01")).to_contain_text("stale")
    expect(region(page, "Limits")).to_contain_text("Its run is <b>old. usd-dv01")


def test_a_verdict_warns_of_a_new_book_and_doubts_a_misspelt_one(page):
    go(page, "What-if")
    verdict = check(page, Book="firm/usd/options", Notional="1m", Fixed="4")
    expect(verdict).to_contain_text(
        re.compile("Allowed, with a warning.*ever been booked in firm/usd/options")
    )
    expect(check(page, Book="firm/usd/swasp")).to_contain_text(
        re.compile("Allowed, on stale data.*ever been booked in firm/usd/swasp")
    )


def test_a_proposal_on_stale_quotes_is_marked_then_repriced_and_the_old_one_cannot_be_sent(desk, page):
    orders = desk.live.listed("orders")
    desk.fall_silent()
    desk.book(100)
    go(page, "Orders")
    panel, dialog = region(page, "Proposal for firm/usd"), page.get_by_role("dialog")
    level = panel.get_by_role("row").filter(has_text="to 2035").get_by_role("cell").last
    expect(panel).to_contain_text(re.compile("Not known to be within limits.*stale data.*has not ticked"))
    expect(panel.locator(GREEN)).to_have_count(0)
    old_level = float(level.text_content().rstrip("%"))

    button(panel, "Accept").click()
    expect(dialog).to_contain_text("It rests on stale data")
    button(dialog, "Send the order").click()
    expect(dialog).to_contain_text("RefusedIts trades are priced on doubtful quotes")

    # The feed returns while the second attempt is on its way, so only the monitor can stop it.
    moved = QUOTES | {name: rate + 30e-4 for name, rate in RATES.items()}
    page.route("**/accept", lambda route: (desk.quote(quotes=moved), route.continue_()))
    button(dialog, "Send the order").click()
    expect(dialog).to_contain_text(
        re.compile("RefusedIt has gone off market.*0.04 to 0.043.*no longer stands")
    )
    expect(button(dialog, "Send the order")).to_be_disabled()
    button(dialog, "Cancel").click()
    expect(panel).to_contain_text("Within limits afterwards")
    assert float(level.text_content().rstrip("%")) == pytest.approx(old_level + 0.30, abs=0.005)
    assert desk.live.listed("orders") == orders

    desk.fall_silent()
    expect(panel).to_contain_text(re.compile("Not known to be within limits.*has not ticked"))
    forgive(page, "409")


def test_an_order_shows_how_far_it_is_filled_and_an_unrelated_trade_fills_nothing(desk, page):
    desk.book(100)
    go(page, "Orders")
    button(page, "Accept").click()
    confirm(page, "Send the order")
    (order,) = (held for held in desk.live.listed("orders") if held["status"] == "open")
    line = region(page, "Orders").locator("tbody tr").first

    def deal(share):
        for leg in order["trades"]:
            terms = leg["instrument"] | {"notional": share * leg["instrument"]["notional"]}
            desk.book(1, leg["book"], **terms)

    unrelated = desk.book(-1, "firm/usd/hedges", end="2055-02-12")
    expect(line).to_contain_text(re.compile(f"Open0%.*no fill of it: {unrelated}"))
    expect(region(page, "Proposal for firm/usd")).to_have_count(0)
    deal(0.4)
    expect(line).to_contain_text(re.compile(f"Partly filled40%.*40% filled.*Fills: .*{desk.booked[-1]}"))
    expect(line.locator(GREEN)).to_have_count(0)
    go(page, "Overview")
    expect(row(page, "Waiting for someone", "Order for firm/usd")).to_contain_text("40% filled")
    deal(0.6)
    go(page, "Orders")
    expect(line).to_contain_text("Filled100%")


def test_an_approver_sees_the_bounds_and_the_exposure_as_they_are_now(desk, page):
    def exposure():
        value = desk.live.risk()["nodes"]["firm/usd"]["dv01"]
        return shown(value), f"{abs(value) / 2e5:.1%} used"

    first = desk.act("/increases", "trader", limit="usd-dv01", size=2e5)
    desk.act(f"/increases/{first['id']}/approve")
    desk.act("/increases", "trader", limit="usd-dv01", size=3e5)
    desk.act("/increases", "trader", limit="eur-loss", min=-3e9, max=2e9)
    go(page, "Increases")
    asked, dialog = row(page, "Waiting for approval", "usd-dv01"), page.get_by_role("dialog")
    expect(asked).to_contain_text("±200,000configured ±100,000±300,000USD/bp{}{}".format(*exposure()))
    expect(row(page, "Waiting for approval", "eur-loss")).to_contain_text(
        f"configured ≤ 1,000,000,000{shown(-3e9)} to 2,000,000,000"
    )

    expect(row(page, "In force", "usd-dv01")).to_contain_text("usedat the time")

    button(asked, "Approve").click()
    expect(dialog).to_contain_text("Configured±100,000 USD/bpIn force±200,000 USD/bpNew bound±300,000")
    desk.book(100)
    expect(dialog).to_contain_text("Exposure{} USD/bp, {}".format(*exposure()))
    desk.reject()
    expect(dialog).to_contain_text(re.compile("Exposure— .Unknown"))
    expect(asked).not_to_contain_text("used")

    alter_frames(
        page, "for (const i of risk.workflow.increases) i.configured = i.in_force = i.exposure = null;"
    )
    expect(asked).to_contain_text("—±300,000USD/bp—")
    button(asked, "Approve").click()
    expect(dialog).to_contain_text("Configured—In force—New bound±300,000 USD/bpExposure—")


def test_a_request_that_would_cut_the_bound_is_refused_with_the_bound_in_full(page):
    row(page, "Limits", "firm-stress").get_by_role("link", name="firm-stress").click()
    button(page, "Ask for an increase").click()
    page.get_by_label("New minimum").fill("-70bn")
    page.get_by_label("Reason").fill("why")
    button(page, "Ask").click()
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile("Refused.*is at least -75,000,000,000 already; ask for more room")
    )
    forgive(page, "400")


def test_a_held_tick_is_shown_beside_the_value_in_use_and_volatilities_show_their_move(desk, page):
    desk.feed(tick(TEN_YEARS, 0.09, desk.later(5)))
    expect(row(page, "Data", "1 held")).to_contain_text("USD-SOFR")
    go(page, "Curves")
    expect(row(page, "USD-SOFR", TEN_YEARS)).to_have_text(re.compile(r"4\.000%held: 9\.000%.*5 min$"))
    expect(page.get_by_role("row").filter(has_text=VOLATILITY)).to_contain_text("103.0 bp100.0 bp+3.0 bp")


def test_feeds_cautions_and_closed_markets_are_shown(desk, page):
    desk.booked.append("<i>odd")
    desk.feed(swap("<i>odd", 1, version=3), swap("<i>odd", 2, version=2))
    expect(region(page, "Cautions")).to_contain_text(re.compile("firm/usd/swaps: .*<i>odd"))
    expect(row(page, "Data", "Market closed")).to_contain_text("UST")

    desk.later(30)
    desk.quote(feeds=["bonds"])
    expect(region(page, "Trade feeds").locator("tbody tr")).to_have_text(
        [
            re.compile(text)
            for text in ("swaps firm/usd.*Silent31 min ago", "Heard0 s ago", "Closed31 min ago")
        ]
    )
    expect(page.locator(FIRST_TILE)).to_contain_text("None known")
    expect(row(page, "Limits", "usd-dv01")).to_contain_text("Unknown")
    expect(row(page, "Limits", "eur-loss").locator(GREEN)).to_be_visible()
    expect(page).to_have_title(re.compile("Silent feed · curvewatch$"))
    go(page, "Books")
    expect(page.locator(".detail")).to_contain_text(re.compile("1 caution.*<i>odd"))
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

    go(page, "Rejected")
    desk.reject_many(2, "firm/usd/swaps")
    send("Dismiss all 2", "Dismiss")
    arrives("None of them is open")
    desk.reject()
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
    expect(row(page, "Rejected events", corrected)).to_contain_text(
        re.compile("Corrected.*Was: firm/usd/swaps")
    )
    first = region(page, "Rejected events").locator("tbody tr").first
    expect(first).to_contain_text(re.compile(f"Open.*{left}firm/usd/swaps"))

    desk.feed(b"junk from one desk", sender="eur-feed")
    expect(first).to_contain_text("Every node of firm/eur")
    desk.feed(b"junk from anywhere")
    expect(first).to_contain_text(re.compile("Every node[A-Z].*junk from anywhere"))
    button(first, "Dismiss").click()
    expect(page.get_by_role("dialog")).to_contain_text("HoldsEvery node")
    confirm(page, "Dismiss")
    expect(row(page, "Rejected events", "junk from anywhere")).to_contain_text("Was: Every node")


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


def test_rejections_are_dismissed_in_bulk_but_none_unseen_and_an_open_one_stays_in_view(desk, page, visit):
    old, panel, dialog = desk.reject(), region(page, "Rejected events"), page.get_by_role("dialog")
    still_open = panel.locator("tbody tr").filter(has=button(page, "Dismiss"))
    desk.reject_many(210, "firm/eur")
    go(page, "Rejected")
    expect(still_open).to_have_count(211)
    page.get_by_label("Filter events").fill("firm/eur")
    expect(panel).to_contain_text("211 open, 1 of them outside the filter")
    button(page, "Dismiss these 210").click()
    expect(dialog).to_contain_text("They holdfirm/eur \N{MULTIPLICATION SIGN}210")
    expect(dialog.get_by_label("Reason", exact=True)).to_have_attribute("required", "true")
    confirm(page, "Dismiss", "a test file")
    page.get_by_label("Filter events").fill("")
    expect(still_open).to_have_text([re.compile(old)])

    desk.reject()
    expect(button(page, "Dismiss all 2")).to_be_visible()
    trader = visit(desk.live.url + "/#rejected", "trader")
    expect(region(trader, "Rejected events")).to_contain_text("2 open")
    expect(trader.get_by_role("button", name="Dismiss")).to_have_count(0)
    trader.close()

    button(page, "Dismiss all 2").click()
    late = desk.reject()
    expect(still_open).to_have_count(3)
    confirm(page, "Dismiss", "booked again")
    expect(still_open).to_have_text([re.compile(late)])
    assert desk.live.listed("rejected")[-2]["by"] == "risk"


def test_a_confined_user_pages_through_their_own_history_and_sees_no_other_desks_names(desk, visit):
    own = desk.act("/increases", "eur", limit="eur-loss", size=2e9, reason="long ago")
    desk.act(f"/increases/{own['id']}/end", "eur")
    for book in ("firm/usd/swaps", "firm/eur"):
        desk.reject_many(1001, book)
        desk.dismiss_all()
    desk.act("/increases", "eur", limit="eur-loss", size=3e9, reason="just now")
    desk.reject_many(250, "firm/usd/swaps")
    desk.dismiss_all()
    desk.book(100)
    eventually(lambda: desk.live.listed("proposals"))
    desk.act("/increases", "trader", limit="usd-dv01", size=110e3)
    total = http(desk.live.url + "/audit?most=1", headers=as_user("eur"))[1]["total"]

    page = visit(desk.live.url + "/#audit", "eur")
    trail = region(page, "Audit trail")
    expect(trail).to_contain_text(f"501 to {total:,} of {total:,}")
    expect(trail.locator("tbody tr").first).to_contain_text("just now")
    expect(trail).to_contain_text(f"100 of {total - 500} rows")
    button(page, "Earlier").click()
    page.get_by_label("Filter entries").fill("long ago")
    expect(trail.locator("tbody tr")).to_have_count(1)
    page.get_by_label("Filter entries").fill("")

    for view, text in (
        ("Audit", "100 of 1,000 rows"),
        ("Overview", "eur-loss"),
        ("Books", "Delta ladder"),
        ("Breaches", "No limit is in breach"),
        ("Increases", "long ago"),
        ("Orders", "None."),
        ("Curves", "EUR-ESTR"),
        ("What-if", "Fill in the ticket"),
        ("Rejected", "Was: firm/eur"),
    ):
        go(page, view)
        expect(page.get_by_role("main")).to_contain_text(text)
        assert not re.findall("firm/usd|firm%2Fusd|usd-|firm-stress", page.content()), view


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
