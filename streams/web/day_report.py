"""A day's record as a page that stands alone, and as CSV."""

from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

from streams.config.measures import decimals_of
from streams.files.safe_csv import MARK, csv_lines

POLICY = "default-src 'none'; style-src 'unsafe-inline'"

_STYLE = """
:root { color-scheme: light dark; font: 13px/1.45 system-ui, sans-serif; }
body { margin: 2rem auto; max-width: 90rem; padding: 0 1.5rem; }
h1 { font-size: 1.4rem; margin: 0; } h2 { font-size: 1.05rem; margin: 1.8rem 0 .4rem; }
table { border-collapse: collapse; width: 100%; }
th, td { border-bottom: 1px solid #8884; padding: .25rem .6rem; text-align: left; vertical-align: top; }
th { border-bottom-color: #888; font-weight: 600; }
td { overflow-wrap: break-word; max-width: 36rem; }
.figure { font-variant-numeric: tabular-nums; text-align: right; white-space: nowrap; }
.time { font-variant-numeric: tabular-nums; white-space: nowrap; }
.raised { background: #d55e0022; font-weight: 600; }
"""
_RAISED = ("breach", "warning", "unknown", "incomplete", "stale")
_TIMES = ("time", "peak_time", "opened", "closed", "escalated", "acknowledged")
_MONEY = ("trades", "pv", "dv01", "gamma", "vega", "theta", "var", "es", "value", "min", "max", "peak_value")


class _Section(NamedTuple):
    name: str
    title: str
    rows: list[dict[str, Any]]


def _sections(record: dict[str, Any]) -> list[_Section]:
    def key(row: dict[str, Any]) -> tuple[str, ...]:
        return row["id"], row["node"], row["measure"], row["bucket"]

    closing, peaks = ({key(row): row for row in record[name]} for name in ("limits", "peaks"))
    limits = [
        dict(zip(("limit", "node", "measure", "bucket"), found, strict=True))
        | {name: closing.get(found, {}).get(name) for name in ("state", "value", "min", "max", "utilisation")}
        | {f"peak_{name}": peaks.get(found, {}).get(name) for name in ("value", "utilisation", "time")}
        | {"status": closing.get(found, {}).get("status"), "reasons": _reasons(closing.get(found, {}))}
        for found in peaks | closing
    ]
    breaches = [
        {
            name: held[name]
            for name in ("limit", "node", "bucket", "opened", "closed", "peak_value", "peak_utilisation")
        }
        | {"cause": held["cause"]["text"], "acknowledged": note.get("time"), "by": note.get("by")}
        | {"reason": note.get("reason"), "escalated": held["escalated"]}
        for held in record["breaches"]
        for note in [held["acknowledged"] or {}]
    ]
    exposures = [
        {"node": name, **{key: x for key, x in node.items() if key != "reasons"}, "reasons": _reasons(node)}
        for name, node in record["nodes"].items()
    ]
    actions = [
        {name: entry[name] for name in ("number", "time", "action", "by", "node", "text")}
        for entry in record["actions"]
    ]
    return [
        _Section("exposure", "Exposures", exposures),
        _Section("limit", "Limits and intraday peaks", limits),
        _Section("breach", "Breaches", breaches),
        _Section("action", "Actions", actions),
    ]


def _reasons(record: dict[str, Any]) -> str | None:
    return "; ".join(record.get("reasons", ())) or None


def as_csv(record: dict[str, Any]) -> str:
    """One table, whose first column says what each row is. What is not known is empty."""
    rows = [
        {"section": section.name, "date": record["date"], "currency": record["currency"], **row}
        for section in _sections(record)
        for row in section.rows
    ]
    names = list(dict.fromkeys(["section", "date", "currency", *(name for row in rows for name in row)]))
    names.sort(key=lambda name: name == "reasons")  # the longest text comes last
    return MARK + "".join(csv_lines([names, *([row.get(name) for name in names] for row in rows)]))


def as_html(record: dict[str, Any]) -> str:
    title = escape(f"Risk report for {record['date']}")
    if record["time"] is None:
        standing = "The monitor was not running when this date ended, so it has no closing figures."
    else:
        lead = (
            "The day's last recorded figures are as of"
            if record["final"]
            else "The day is still open. Figures are as of"
        )
        standing = f"{lead} {_time(record['time'])}."
    units = f"Money is in {record['currency']}, sensitivities per +1 bp, times in UTC. A dash is not known."
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}"><style>{_STYLE}</style>',
            f"<h1>{title}</h1><p>{escape(standing)} {escape(units)}</p>",
            *(line for section in _sections(record) for line in _table(section, record["date"])),
            "</html>\n",
        ]
    )


def _table(section: _Section, day: str) -> Iterator[str]:
    yield f"<h2>{section.title}</h2>"
    if not section.rows:
        yield "<p>None.</p>"
        return
    names = list(section.rows[0])
    yield (
        "<table><tr>" + "".join(f"<th{_kind(name)}>{name.replace('_', ' ')}</th>" for name in names) + "</tr>"
    )
    for row in section.rows:
        raised = row.get("state") in _RAISED or row.get("status") in _RAISED
        cells = (f"<td{_kind(name)}>{escape(_cell(name, row, day))}</td>" for name in names)
        yield ('<tr class="raised">' if raised else "<tr>") + "".join(cells) + "</tr>"
    yield "</table>"


def _kind(name: str) -> str:
    if name in _MONEY or "utilisation" in name:
        return ' class="figure"'
    return ' class="time"' if name in _TIMES else ""


def _cell(name: str, row: dict[str, Any], day: str) -> str:
    value = row[name]
    if value is None:
        return (
            "\N{EN DASH}" if (name in _MONEY and name not in ("min", "max")) or "utilisation" in name else ""
        )
    if "utilisation" in name:
        return f"{value:.1%}"
    if name in _MONEY:
        places = decimals_of(row.get("measure", name))
        return f"{round(value, places) + 0.0:,.{places}f}"
    if name in _TIMES:
        return _time(value).removeprefix(f"{day} ")
    return value.replace("_", " ") if name == "action" else str(value)


def _time(text: str) -> str:
    return text[:19].replace("T", " ")
