"""Writes the Grafana dashboards as JSON, into the folder given or the one beside this file."""

import sys
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
# Green is only ever given to a value that says all is well. Whatever is not known is purple.
GOOD, WARNING, BAD, UNKNOWN, PLAIN = "green", "orange", "red", "purple", "blue"
LIMIT_STATES = [("ok", GOOD), ("warning", WARNING), ("UNKNOWN", UNKNOWN), ("BREACH", BAD)]
NODE_STATUSES = [("ok", GOOD), ("stale", WARNING), ("INCOMPLETE", UNKNOWN)]
CURVE_STATUSES = [("ok", GOOD), ("stale", WARNING), ("MISSING", BAD)]
NONE_IS_GOOD = [(0, GOOD), (1, BAD)]

READY = "instance:curvewatch_ready"
# A count of nothing is 0 only while there is a monitor to do the counting.
OR_ZERO = f"or 0 * max({READY})"
# An embedded monitor is its own coordinator, and has none of a cluster's series.
EMBEDDED = f'({READY} unless on (instance) curvewatch_workers{{job="curvewatch"}})'
NODES = 'node=~"$node"'
LIMIT_NAME = "{{limit}} {{bucket}}"


def raw(name, *matchers):
    selectors = ", ".join(['job="curvewatch"', *matchers])
    return f"curvewatch_{name}{{{selectors}}}"


def trusted(series):
    return f"{series} and on (instance) {READY}"


def node_figure(name, by="node", *matchers):
    figure = f"max by ({by}) ({trusted(raw(f'node_{name}', NODES, *matchers))})"
    return f"{figure} unless on (node) node:curvewatch_status:code == 2"


def quantiles(name):
    buckets = f"sum by (le) ({trusted(f'rate({raw(name)}[1m])')})"
    return {f"p{share}": f"histogram_quantile({share / 100}, {buckets})" for share in (50, 99)}


def _panel(kind, title, meaning, queries, width, height, *, instant=False):
    panel = kind.title(title).description(meaning).datasource(SOURCE).span(width).height(height)
    for ref, (legend, expr) in zip("ABCD", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(ref).expr(expr).legend_format(legend)
        panel.with_target(query.instant() if instant else query.range())
    return panel


def _mappings(names):
    unknown = model.DashboardSpecialValueMapOptions(
        model.SpecialValueMatch.NULL_AND_NAN, model.ValueMappingResult("UNKNOWN", UNKNOWN)
    )
    codes = {str(code): model.ValueMappingResult(*name) for code, name in enumerate(names)}
    return [model.SpecialValueMap(unknown), *([model.ValueMap(codes)] if codes else [])]


def _thresholds(base, steps):
    levels = [model.Threshold(None, base), *(model.Threshold(*step) for step in steps)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(levels)


def tiles(title, meaning, expr, legend="", *, names=(), steps=(), unit="none", width=4, height=4):
    """An instant query, since Grafana would show the last point of a range however old it was."""
    return (
        _panel(stat.Panel(), title, meaning, {legend: expr}, width, height, instant=True)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .text_mode(styles.BigValueTextMode.VALUE_AND_NAME if legend else styles.BigValueTextMode.VALUE)
        .color_mode(styles.BigValueColorMode.BACKGROUND)
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(_thresholds(UNKNOWN, steps))
        .mappings(_mappings(names))
        .no_value("UNKNOWN")
        .unit(unit)
    )


def lines(title, meaning, queries, unit="short", width=12):
    return (
        _panel(timeseries.Panel(), title, meaning, queries, width, 8)
        .legend(common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM))
        .span_nulls(False)
        .axis_soft_min(0)
        .no_value("UNKNOWN")
        .unit(unit)
    )


def history(title, meaning, expr, legend, names, width=12):
    return (
        _panel(statetimeline.Panel(), title, meaning, {legend: expr}, width, 8)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color(UNKNOWN))
        .mappings(_mappings(names))
        .merge_values(True)
        .no_value("UNKNOWN")
    )


def monitor():
    return tiles(
        "Monitor",
        "Whether any worker is ready. While none is, no figure is current.",
        f"max({READY}) or vector(0)",
        names=[("SILENT", BAD), ("checking", GOOD)],
    )


def board(name, title, panels):
    made = (
        dashboard.Dashboard(f"curvewatch: {title}")
        .uid(f"curvewatch-{name}")
        .tags(["curvewatch"])
        .readonly()
        .refresh("5s")
        .time("now-30m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("curvewatch")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["curvewatch"])
            .keep_time(True)
        )
        .with_variable(dashboard.DatasourceVariable("datasource").label("Source").type("prometheus"))
    )
    for number, panel in enumerate(panels, 1):
        made.with_panel(panel.id(number))
    return made


def limits():
    state = f"limit:curvewatch_state:code{{{NODES}}}"
    used = f"limit:curvewatch_utilisation:ratio{{{NODES}}}"

    def count(title, code, colour):
        # 0 is not green, since an unknown limit may be in this state.
        expr = f"count({state} == {code}) {OR_ZERO}"
        steps = [(0, PLAIN), (1, colour)]
        return tiles(title, "Limits now in this state, a bucket counting as one.", expr, steps=steps)

    def waiting(title, meaning, expr, colour, width=5):
        return tiles(title, meaning, expr, steps=[(0, PLAIN), (1, colour)], width=width)

    def breaches(name, value):
        each = f"max by (limit, node, bucket) ({trusted(raw(f'breach_{name}', NODES))})"
        return f"count({each} == {value}) {OR_ZERO}"

    def increases(status):
        chosen = f'status="{status}"'
        return f"max({trusted(raw('limit_increases', chosen))})"

    def pnl(parts):
        return node_figure("pnl", "node, part", parts)

    panels = [
        monitor(),
        count("In breach", 3, BAD),
        count("At warning", 1, WARNING),
        count("Unknown", 2, UNKNOWN),
        tiles(
            "Hedges proposed",
            "Nodes with a proposal that stands. GET /risk has its trades.",
            f"count(max by (node) ({trusted(raw('proposal_cost', NODES))})) {OR_ZERO}",
            steps=[(0, PLAIN), (1, WARNING)],
        ),
        tiles(
            "Uncovered books",
            "Books with trades and no limit at or above them, in the whole firm.",
            f"max({trusted(raw('uncovered_books'))})",
            steps=NONE_IS_GOOD,
        ),
        waiting(
            "Unacknowledged", "Open breaches that nobody has taken on.", breaches("acknowledged", 0), WARNING
        ),
        waiting("Escalated", "Those that have been left for too long.", breaches("escalated", 1), BAD),
        waiting(
            "Increases requested", "Awaiting a decision, in the whole firm.", increases("requested"), WARNING
        ),
        waiting(
            "Increases in force",
            "Temporarily wider limits, in the whole firm.",
            increases("approved"),
            WARNING,
        ),
        waiting(
            "Open orders",
            "Accepted proposals that are not yet filled, in the whole firm.",
            f"max({trusted(raw('open_orders'))})",
            WARNING,
            width=4,
        ),
        tiles(
            "State",
            "By each limit's own warning level and hysteresis. UNKNOWN may hide a breach.",
            state,
            LIMIT_NAME,
            names=LIMIT_STATES,
            width=12,
            height=9,
        ),
        tiles(
            "Utilisation",
            "Share of each limit in use. Red from 100%; warning levels differ, so see State for those.",
            used,
            LIMIT_NAME,
            steps=[(0, PLAIN), (1, BAD)],
            unit="percentunit",
            width=12,
            height=9,
        ).decimals(1),
        history("State over time", "Each limit's state.", state, LIMIT_NAME, LIMIT_STATES),
        lines("Utilisation over time", "A gap is unknown, not 0.", {LIMIT_NAME: used}, "percentunit")
        .axis_soft_max(1.1)
        .thresholds(_thresholds("transparent", [(1, BAD)]))
        .thresholds_style(common.GraphThresholdsStyleConfig().mode(styles.GraphThresholdsStyleMode.DASHED)),
        history(
            "Node status",
            "A node is stale each morning until the fixing arrives. An incomplete one leaves out trades.",
            f"node:curvewatch_status:code{{{NODES}}}",
            "{{node}}",
            NODE_STATUSES,
        ),
        lines("DV01", "Change in value for +1 bp on every quote.", {"{{node}}": node_figure("dv01")}),
        lines(
            "Key rates",
            "Change in value for +1 bp on zero rates near each tenor.",
            {"{{node}} {{tenor}}": node_figure("key_rate", "node, tenor")},
        ),
        lines("Present value", "In the reporting currency.", {"{{node}}": node_figure("pv")}),
        lines(
            "VaR and expected shortfall",
            "Over one day. They need [var] in the configuration, and past closes.",
            {"{{node}} VaR": node_figure("var"), "{{node}} ES": node_figure("es")},
        ),
        lines(
            "Stress",
            "P&L in each stress scenario.",
            {"{{node}} {{scenario}}": node_figure("stress", "node, scenario")},
        ),
        lines(
            "P&L",
            "Since the last close, at the last scenario run.",
            {"{{node}}": pnl('part="total"')},
        ),
        lines("P&L explained", "The parts of that P&L.", {"{{node}} {{part}}": pnl('part!="total"')}),
    ]
    return board("limits", "limits", panels).with_variable(
        dashboard.QueryVariable("node")
        .label("Node")
        .datasource(SOURCE)
        .query("label_values(node:curvewatch_status:code, node)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .multi(True)
        .include_all(True)
        .all_value(".*")
        .current(model.VariableOption(selected=True, text="All", value="$__all"))
    )


def pipeline():
    def per_second(name, by=""):
        return f"max by ({by}) ({trusted(f'rate({raw(name)}[1m])')})"

    panels = [
        monitor(),
        tiles(
            "Workers ready",
            "Workers that Prometheus reaches and that answer 200 on /readyz.",
            f"count({READY}) or vector(0)",
            steps=[(0, BAD), (1, PLAIN)],
        ),
        tiles(
            "Coordinators",
            "One worker owns the market and the limits. There is none during a takeover.",
            f"sum({raw('coordinator')}) or count({EMBEDDED})",
            steps=[(0, BAD), (1, GOOD), (2, WARNING)],
        ),
        tiles(
            "Silent shards",
            "Shards that did not answer the last step. Unknown while no worker coordinates.",
            f"max({raw('shards_silent')}) or 0 * max({EMBEDDED})",
            steps=NONE_IS_GOOD,
        ),
        tiles(
            "Configuration",
            "Whether every worker has loaded its file, and all have the same one.",
            f"max(2 * {raw('config_reload_failed')} > 0 or {raw('config_mismatch')} > 0) {OR_ZERO}",
            names=[("in force", GOOD), ("DIFFERS", WARNING), ("REFUSED", BAD)],
        ),
        tiles(
            "Alerts firing",
            "In Prometheus, inhibited and silenced ones included.",
            f'count(ALERTS{{alertname=~"Curvewatch.+", alertstate="firing"}}) {OR_ZERO}',
            steps=[(0, GOOD), (1, WARNING)],
        ),
        history(
            "Workers",
            "Each worker that Prometheus knows of.",
            f'2 * {READY} or max by (instance) (up{{job="curvewatch"}})',
            "{{instance}}",
            [("DOWN", BAD), ("not ready", WARNING), ("ready", GOOD)],
            width=8,
        ),
        history(
            "Parts",
            "Failing on any worker. The runbook says what each part is.",
            f"max by (part) ({raw('fault')})",
            "{{part}}",
            [("ok", GOOD), ("FAILING", BAD)],
            width=8,
        ),
        history(
            "Curves",
            "Stale: an old quote, a held tick or a failed calibration. Missing: no curve at all.",
            "curve:curvewatch_status:code",
            "{{curve}}",
            CURVE_STATUSES,
            width=8,
        ),
        lines(
            "Tick to check",
            "From a tick's arrival until the limits are checked.",
            quantiles("tick_to_check_seconds_bucket"),
            "s",
        ),
        lines("Step", "Calibration, revaluation and the limit check.", quantiles("step_seconds_bucket"), "s"),
        lines(
            "Backlog",
            "Events, or in a cluster messages, that wait to be applied.",
            {"waiting": f"max({raw('backlog_events')})"},
            width=8,
        ),
        lines(
            "Backlog age",
            "Of the oldest waiting message. An embedded monitor has a figure only while nothing waits.",
            {"oldest": f"max({raw('backlog_seconds')}) or max({trusted(raw('backlog_events'))}) == 0"},
            "s",
            width=8,
        ),
        lines(
            "Oldest quote",
            "By the monitor's clock, and among the quotes that are present.",
            {"{{curve}}": f"max by (curve) ({trusted(raw('quote_age_seconds'))})"},
            "s",
            width=8,
        ),
        lines(
            "Ticks",
            "Per second, by what became of them.",
            {"{{outcome}}": per_second("ticks_total", "outcome"), "held": per_second("held_ticks_total")},
        ),
        lines("Rejected events", "Per second.", {"rejected": per_second("rejected_events_total")}),
        lines(
            "Processor",
            "Cores used by each worker's main process.",
            {"{{instance}}": 'rate(process_cpu_seconds_total{job="curvewatch"}[1m]) and up == 1'},
        ),
        lines(
            "Memory",
            "Resident, of each worker's main process.",
            {"{{instance}}": 'process_resident_memory_bytes{job="curvewatch"}'},
            "bytes",
        ),
    ]
    return board("pipeline", "pipeline health", panels)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for make in (limits, pipeline):
        text = JSONEncoder(sort_keys=True, indent=2).encode(make().build())
        (folder / f"{make.__name__}.json").write_text(text + "\n")
