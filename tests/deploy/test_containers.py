"""What can be checked of the image, the compose file and the manifests without running a container."""

import re
import shlex
import stat
import tomllib
from hashlib import sha256
from pathlib import PurePosixPath

import kubernetes_validate
import pytest
import typer
import yaml
from click.testing import CliRunner

from streams.cli.main import app
from streams.files.config_file import load_settings
from tests.deploy.stack import DEPLOY, load, prepare
from tests.support.processes import ROOT

COMPOSE = load("compose.yaml")
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
MANIFESTS = {
    f"{manifest['kind']}/{manifest['metadata']['name']}": manifest
    for path in (DEPLOY / "kubernetes").iterdir()
    for manifest in yaml.safe_load_all(path.read_text())
}
POD = MANIFESTS["Deployment/curvewatch"]["spec"]["template"]
(WORKER,) = POD["spec"]["containers"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def documented_commands():
    pages = "".join((ROOT / "docs/guides" / page).read_text() for page in ("deploy.md", "runbook.md"))
    shell = "".join(re.findall(r"```sh\n(.*?)```", pages, re.S)).replace("\\\n", " ")
    found = re.findall(r"(?:^|worker-1 |-- )curvewatch ([a-z][^>|\n]*)", shell, re.M)
    return [shlex.split(line, comments=True) for line in found]


def test_the_image_is_built_from_every_package_with_locked_versions_and_is_not_root():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M)
    copied = {source for line in copies for source in line.split()}
    packages = {name.split(".")[0] for name in PROJECT["tool"]["setuptools"]["packages"]["find"]["include"]}
    assert copied >= {
        "pyproject.toml",
        "setup.py",
        "constraints.txt",
        PROJECT["project"]["readme"],
        *packages,
    }
    assert all((ROOT / source).exists() for source in copied)
    ignored = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in ignored
    assert {line[1:] for line in ignored if line.startswith("!")} == copied
    assert re.search(r"pip install .*-c constraints.txt", DOCKERFILE)
    (user,) = re.findall(r"^USER (\d+)", DOCKERFILE.rpartition("\nFROM ")[2], re.M)
    assert int(user) == POD["spec"]["securityContext"]["runAsUser"] != 0


@pytest.mark.filterwarnings("ignore:The metaschema specified")
def test_the_compose_file_fits_the_compose_specification():
    from check_jsonschema import main  # slow to import

    checked = CliRunner().invoke(
        main, ["--builtin-schema", "vendor.compose-spec", str(DEPLOY / "compose.yaml")]
    )
    assert checked.exit_code == 0, checked.output


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert len({port.split(":")[1] for port in ports}) == len(ports)


def test_every_file_that_a_service_is_told_to_read_is_mounted_and_exists(local):
    def on_host(source):
        return (local.parent if source.startswith("./local") else DEPLOY) / source

    told_by_files = {
        "prometheus": [load("prometheus/prometheus.yml"), "/etc/prometheus/prometheus.yml"],
        "grafana": load("grafana/provisioning/dashboards/curvewatch.yml"),
    }
    for name, service in SERVICES.items():
        mounts = {
            f"/run/secrets/{secret}": on_host(COMPOSE["secrets"][secret]["file"])
            for secret in service.get("secrets", ())
        }
        for source, target, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            if source.startswith("."):
                mounts[target] = on_host(source)
            else:
                assert source in COMPOSE["volumes"]
        assert all(path.exists() for path in mounts.values()), name
        told = [service.get(key) for key in ("command", "environment", "healthcheck")]
        for path in re.findall(r"/(?:etc|run)/[\w./-]+", str([told, told_by_files.get(name)])):
            (target,) = (target for target in mounts if PurePosixPath(path).is_relative_to(target))
            assert (mounts[target] / PurePosixPath(path).relative_to(target)).exists(), (name, path)


def test_the_services_address_each_other_by_their_names():
    prometheus = load("prometheus/prometheus.yml")
    workers = [name for name, service in SERVICES.items() if service.get("command", [""])[0] == "run"]
    assert prometheus["scrape_configs"][0]["static_configs"] == [{"targets": [f"{w}:8080" for w in workers]}]
    addresses = str([SERVICES, prometheus, load("grafana/provisioning/datasources/prometheus.yml")])
    aliases = SERVICES[workers[0]]["networks"]["default"]["aliases"]
    assert set(re.findall(r"['/]([a-z][\w-]*):\d{4}'", addresses)) <= {*SERVICES, *aliases}
    assert {name for service in SERVICES.values() for name in service.get("depends_on", ())} <= set(SERVICES)


@pytest.mark.parametrize(
    "words",
    [
        WORKER["args"],
        *(each["command"] for each in SERVICES.values() if "build" in each),
        *documented_commands(),
    ],
    ids=lambda words: words[0],
)
def test_a_command_line_is_accepted(words):
    name, *arguments = words
    typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("name", sorted(MANIFESTS))
def test_a_manifest_fits_the_kubernetes_schema(name):
    kubernetes_validate.validate(MANIFESTS[name], "1.31", strict=True)


def test_the_manifests_and_prometheus_select_the_workers():
    labels = POD["metadata"]["labels"]
    assert MANIFESTS["Service/curvewatch"]["spec"]["selector"] == labels
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert MANIFESTS[f"{kind}/curvewatch"]["spec"]["selector"] == {"matchLabels": labels}
    (job,) = load("prometheus/kubernetes.yml")["scrape_configs"]
    (discovery,) = job["dns_sd_configs"]
    scraped = MANIFESTS[f"Service/{discovery['names'][0].partition('.')[0]}"]["spec"]
    assert (scraped["selector"], discovery["port"]) == (labels, WORKER["ports"][0]["containerPort"])
    assert (scraped["clusterIP"], scraped["publishNotReadyAddresses"]) == ("None", True)
    assert WORKER["image"].endswith(f":{PROJECT['project']['version']}")


def test_only_readiness_depends_on_redis_and_the_broker():
    (port,) = WORKER["ports"]
    assert f"--listen=0.0.0.0:{port['containerPort']}" in WORKER["args"]
    for probe, path in {"startup": "/healthz", "liveness": "/healthz", "readiness": "/readyz"}.items():
        assert WORKER[f"{probe}Probe"]["httpGet"] == {"path": path, "port": port["name"]}


def test_a_pod_mounts_what_it_reads_and_somewhere_to_write():
    mounts = {mount["mountPath"]: mount for mount in WORKER["volumeMounts"]}
    assert {mount["name"] for mount in mounts.values()} == {each["name"] for each in POD["spec"]["volumes"]}
    read = re.findall(r"(/etc/[\w-]+)/", str([WORKER["args"], WORKER["env"]]))
    assert {*read, "/tmp"} == set(mounts)
    assert not any("subPath" in mount for mount in mounts.values())


def test_the_prepared_configuration_admits_the_prepared_tokens(local):
    users = load_settings(local / "config/curvewatch.toml").config.users
    roles = {"prometheus": "viewer", "simulated-feed": "viewer", "operator": "risk"}
    assert {name: user.role for name, user in users.items()} == roles
    for name, user in users.items():
        assert user.token_sha256 == sha256((local / f"{name}-token").read_bytes()).hexdigest()
    assert len({user.token_sha256 for user in users.values()}) == len(users)
    assert stat.S_IMODE(local.stat().st_mode) == 0o700
    assert "/local/" in (DEPLOY / ".gitignore").read_text().split()


def test_preparing_again_keeps_secrets_and_edits(local):
    def contents():
        return {path: path.read_text() for path in local.rglob("*") if path.is_file()}

    config = local / "config/curvewatch.toml"
    config.write_text(config.read_text().replace("600000", "700000"))
    before = contents()
    prepare(local)
    assert contents() == before


def test_preparing_says_so_when_a_new_token_is_not_admitted(local):
    (local / "operator-token").unlink()
    with pytest.raises(SystemExit, match="does not admit operator-token") as ended:
        prepare(local)
    assert sha256((local / "operator-token").read_bytes()).hexdigest() in ended.value.code
