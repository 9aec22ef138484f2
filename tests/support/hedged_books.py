"""A monitor with a hedge rule, and ways to book what it proposes."""

import json

import msgspec

from tests.support.events import Session

TENORS = ("1Y", "2Y", "5Y", "10Y", "30Y")
SWAPS = [f"USD-SOFR.OIS.{tenor}" for tenor in TENORS]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def limit(measure, size=None, node="firm/usd", **keys):
    return (
        {"id": f"{node} {measure}", "node": node, "measure": measure}
        | ({"limit": size} if size else {})
        | keys
    )


def desk(market, events, instruments, limits=(), rule=None, **top):
    """`market` is the configuration's curves and volatilities."""
    hedges = {"node": "firm/usd", "book": "firm/usd/hedges", "instruments": instruments} | (rule or {})
    keys = {"hedges": [hedges], "limits": list(limits)} | top
    session = Session("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()) + market)
    session.send(*events)
    return session


def book(session, proposal, node="firm/usd"):
    """The node's risk once the proposal is booked. Its limits must be as the proposal said."""
    session.send(*msgspec.json.decode(msgspec.json.encode(proposal.trades)))
    risk = session.risk()
    assert risk["rejected"] == []
    rows = {(row["id"], row["bucket"]): row for row in risk["limits"]}
    for said in proposal.after:
        row = rows[said.id, said.bucket]
        assert abs(row["value"] - said.value) <= 1e-7 * max(abs(said.value), 100), (row, said)
    assert proposal.within_limits == all(
        rows[said.id, said.bucket]["utilisation"] <= 1 for said in proposal.after
    )
    return risk["nodes"][node]
