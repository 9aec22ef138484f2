import pytest
from pytest import approx

from tests.support.events import CURVES, DV01_LIMIT, Session, cancel, market, swap, tick


class Dial:
    """Sets the dv01 limit's utilisation by amending one swap."""

    def __init__(self, config=CURVES + DV01_LIMIT):
        self.session, self.version = Session(config), 1
        self.session.send(*market(), swap("T", 1))
        self.per_million = -self.session.node()["dv01"]

    def turn(self, utilisation):
        self.version += 1
        return self.session.states(swap("T", utilisation * 1e5 / self.per_million, version=self.version))


def test_an_alert_comes_only_on_a_change_of_state():
    dial = Dial()
    seen = [dial.turn(used) for used in (0.5, 0.85, 0.9, 1.1, -1.2, 0.9, 0.1, 1.5, 0.2)]
    assert seen == [[], ["warning"], [], ["breach"], [], ["warning"], ["ok"], ["breach"], ["ok"]]


@pytest.mark.parametrize(("line", "raised", "cleared"), [(0.8, "warning", "ok"), (1.0, "breach", "warning")])
def test_a_value_at_the_line_does_not_flap(line, raised, cleared):
    dial = Dial()
    wobble = [dial.turn(line + offset) for offset in (0.001, -0.001, 0.002, -0.015, 0.001, -0.025, -0.001)]
    assert wobble == [[raised], [], [], [], [], [cleared], []]


def test_a_stale_limit_can_open_a_breach_but_close_it_only_with_room_for_the_doubt():
    dial = Dial()
    dial.session.send(tick("USD-SOFR.OIS.30Y", 0.07))
    assert (dial.turn(1.2), dial.turn(0.9), dial.session.limit()["status"]) == (["breach"], [], "stale")
    assert dial.session.states(tick("USD-SOFR.OIS.30Y", 0.04)) == ["warning"]
    dial.session.send(tick("USD-SOFR.OIS.30Y", 0.07))
    assert (dial.turn(1.2), dial.turn(0.1)) == (["breach"], ["ok"])


def test_an_incomplete_node_is_in_breach_if_it_was_or_is():
    dial = Dial()
    assert dial.session.states(swap("bad", 1, rate=4)) == ["unknown"]
    assert (dial.turn(1.2), dial.session.limit()["utilisation"]) == (["breach"], approx(1.2))
    assert (dial.turn(0.1), dial.session.limit()["utilisation"]) == ([], None)
    assert dial.session.states(cancel("bad")) == ["ok"]


@pytest.mark.parametrize(
    ("measure", "bucket", "path"),
    [
        ("dv01", None, ["dv01"]),
        ("gamma", None, ["gamma"]),
        ("theta", None, ["theta"]),
        ("delta", "USD-SOFR.OIS.10Y", ["delta", "USD-SOFR.OIS.10Y"]),
        ("key_rate", "5Y", ["key_rate", "5Y"]),
        (
            "cross_gamma",
            "USD-SOFR.OIS.10Y/USD-SOFR.OIS.5Y",
            ["cross_gamma", "USD-SOFR.OIS.5Y", "USD-SOFR.OIS.10Y"],
        ),
    ],
)
def test_a_limit_can_hold_on_any_measure(measure, bucket, path):
    config = f'{CURVES}[[limits]]\nid="x"\nnode="firm"\nmeasure="{measure}"\nlimit=0.5\n'
    session = Session(config + (f'bucket="{bucket}"' if bucket else ""))
    assert session.states(*market(), swap("T", 100, rate=0.05)) == ["breach"]
    figure = session.risk(cross_gamma=True)["nodes"]["firm"]
    for key in path:
        figure = figure[key]
    assert session.limit("x", bucket)["value"] == approx(figure)


def test_a_bucketed_limit_with_no_bucket_holds_on_each():
    session = Session(CURVES + '[[limits]]\nid="x"\nnode="firm"\nmeasure="key_rate"\nlimit=50000')
    session.send(*market(), swap("T", 100))
    states = {row["bucket"]: row["state"] for row in session.risk()["limits"]}
    assert states == {"2Y": "ok", "5Y": "ok", "10Y": "breach", "30Y": "ok"}


@pytest.mark.parametrize(
    ("bounds", "dv01", "utilisation", "state"),
    [
        ("min=-100000\nmax=20000", -50000, 0.5, "ok"),
        ("min=-100000\nmax=20000", 30000, 1.5, "breach"),
        ("max=20000", -90000, 0, "ok"),
        ("min=0\nmax=20000", 17000, 0.85, "warning"),
        ("min=0\nmax=20000", -2000, 1.1, "breach"),
        ("min=10000\nmax=30000", 25000, 0.5, "ok"),
        ("min=10000\nmax=30000", 5000, 1.5, "breach"),
        ("min=10000", 11000, 0.9, "warning"),
        ("max=-10000", -5000, 1.5, "breach"),
        ("limit=10000\nwarn=1", 9900, 0.99, "ok"),
    ],
)
def test_min_and_max_make_a_corridor(bounds, dv01, utilisation, state):
    dial = Dial(CURVES + DV01_LIMIT.replace("limit = 100000", bounds))
    dial.turn(-dv01 / 1e5)
    row = dial.session.limit()
    assert (row["utilisation"], row["state"]) == (approx(utilisation), state)
