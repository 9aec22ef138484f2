"""The product as it is installed, away from the checkout."""

import subprocess
import sys
import sysconfig
import venv

import pytest

from pricing import loops
from tests.support.processes import ROOT

pytestmark = pytest.mark.system


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(way, tmp_path, monkeypatch):
    """The one from git is built with no C compiler."""
    if way == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=ROOT)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
        monkeypatch.setenv("CC", "false")
    else:
        pytest.skip("this is not a git checkout")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--no-compile"
    if way == "wheel":  # on its own declared dependencies alone
        run(*pip, "-c", ROOT / "constraints.txt", source, cwd=tmp_path)
    else:  # those have just been shown to suffice, so borrow them
        run(*pip, "--no-deps", source, cwd=tmp_path)
        (packages,) = home.glob("lib/*/site-packages")
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    command = home / "bin/curvewatch", "demo", "--listen", "127.0.0.1:0", "--seconds", "120"
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        has_opened = any("370 trades on four desks" in line for line in demo.stdout)
        demo.terminate()
        demo.communicate()
    assert (has_opened, demo.returncode) == (True, 0)
    (installed,) = home.glob("lib/*/site-packages")
    pages = {path.name for path in (ROOT / "streams/web/console").iterdir()}
    assert {path.name for path in (installed / "streams/web/console").iterdir()} == pages
    is_compiled = any(installed.glob("pricing/_loops*.so"))
    assert is_compiled == (way == "wheel" and loops.compiled is not None)
