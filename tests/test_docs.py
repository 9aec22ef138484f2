"""The docs' examples, run."""

import importlib
import re
import shlex

import msgspec
import pytest

from streams.config.schema import Config
from streams.events.decoding import decode
from streams.events.inputs import Unreadable
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, market, settings, swap
from tests.support.processes import ROOT, eventually

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DOWNLOADS = {"yields.csv": "treasury/treasury_2025_to_sep.csv", "SOFR.csv": "fixings/fred_SOFR.csv"}
DOWNLOADS["ore.csv"] = "ore/market_2025-02-10.csv"


def blocks(language):
    return [
        block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


COMMANDS = re.findall(r"^curvewatch ((?:risk|replay|hedge|check examples/).*)", "".join(blocks("sh")), re.M)


def test_the_readme_goes_from_a_blotter_and_a_download_to_risk_in_two_commands(
    public_data, tmp_path, in_process
):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "yields.csv").symlink_to(public_data / DOWNLOADS["yields.csv"])
    (block,) = [
        block for block in re.findall(r"```sh\n(.*?)```", PAGES[0].read_text(), re.S) if " init " in block
    ]
    written, shown = (in_process(*shlex.split(line)[1:], cwd=tmp_path) for line in block.splitlines())
    assert (written.returncode, shown.returncode) == (0, 0)
    assert re.search(r"^firm/bonds +ok +6 ", shown.stdout, re.M) and "Limits" in shown.stdout
    assert "Next: curvewatch risk" in written.stdout and (written.stderr, shown.stderr) == ("", "")
    assert re.search(r"firm-var +firm +ok", shown.stdout)


@pytest.mark.parametrize(
    "command", [command for command in dict.fromkeys(COMMANDS) if "curvewatch.toml" not in command]
)
def test_a_command_on_files_runs_whole(command, request, in_process):
    words = [
        request.getfixturevalue("public_data") / DOWNLOADS[word] if word in DOWNLOADS else word
        for word in shlex.split(command, comments=True)
    ]
    ran = in_process(*words)
    # ORE's example market, as published, gives some quotes twice.
    said = re.sub(r"warning: \S*market_2025-02-10.csv .* repeats line .*\n", "", ran.stderr)
    assert (ran.returncode, said) == (0, "")
    assert "Limits" in ran.stdout


def test_every_page_is_listed_and_every_source_file_that_one_names_exists():
    listed = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in listed] == []
    for page in PAGES:
        named = re.findall(r"`((?:pricing|hedging|streams|tests|benchmarks)/[\w./]*)`", page.read_text())
        assert [path for path in named if not (ROOT / path).exists()] == [], page.name


@pytest.mark.parametrize(
    "code", blocks("python"), ids=lambda code: re.findall(r"^import (\w+)", code, re.M)[0]
)
def test_python_runs(code, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert "assert" in code
    exec(code, {})


def test_events_and_configurations_are_accepted():
    events = "".join(blocks("json")).encode().splitlines()
    assert not [event for event in events if isinstance(decode(event), Unreadable)]
    session = Session(CURVES)
    session.send(*events)
    assert session.risk()["rejected"] == []
    assert all(settings(config if "[curves.USD" in config else CURVES + config) for config in blocks("toml"))


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_every_public_name_and_configuration_key_is_documented():
    python, keys = (
        (ROOT / "docs/reference/python.md").read_text(),
        "".join(page.read_text() for page in PAGES),
    )
    found = (
        path.parent.relative_to(ROOT)
        for top in ("pricing", "hedging", "streams")
        for path in (ROOT / top).rglob("__init__.py")
    )
    for package in (importlib.import_module(".".join(path.parts)) for path in found):
        assert [
            name
            for name in getattr(package, "__all__", ())
            if f"`{name}" not in python or not getattr(package, name)
        ] == []
    tables = msgspec.json.schema(Config)["$defs"].values()
    names = {name for table in tables for name in table["properties"]}
    assert [name for name in names if not re.search(rf"[`.\[]{name}[`.\]]", keys)] == []


def test_every_metric_is_documented(cluster):
    live = cluster.worker(CURVES + DV01_LIMIT + HEDGES)
    live.send(*market(), swap("T", 150))
    eventually(lambda: live.risk()["proposals"])
    served = set(re.findall(r"# TYPE (curvewatch_\w+)", live.get("/metrics")[1]))
    documented = set(re.findall(r"`(curvewatch_\w+)", (ROOT / "docs/reference/http.md").read_text()))
    assert {name for name in served if not name.endswith("_created")} == documented
