"""The package as users install it, run away from the checkout. Nothing is downloaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.ros import ROOT, TIME_LIMIT

pytestmark = pytest.mark.slow

SOURCES = ("setup.py", "setup.cfg", "package.xml", "iidob_ros", "config", "launch", "resource")
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
SHORT_RUN = ["run", "manipulator", "--duration", "0.1", "--composed"]


def call(*command, cwd, env=None, status=0):
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=cwd, env=env, text=True, capture_output=True, timeout=TIME_LIMIT
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def source(tmp_path):
    pytest.importorskip("wheel", reason="needs `wheel` to build without a download")
    folder = tmp_path / "src" / "iidob_ros"
    folder.mkdir(parents=True)
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def seeing(prefix):
    """An environment in which the package under ``prefix`` is the one that is imported."""
    (package,) = prefix.rglob("iidob_ros/__init__.py")
    path = [str(package.parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(path)}


def assert_runs(graph, iidob, prefix, out):
    run = graph.start(iidob, *SHORT_RUN, "--out", out, environment=seeing(prefix))
    assert run.wait() == 0
    assert f"{prefix}/share/iidob_ros/config/two_link.urdf" in (out / "config.yaml").read_text()


def test_from_a_git_url(graph, source, tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        call(*git, *words, cwd=source)
    prefix = tmp_path / "prefix"
    url = f"git+{source.as_uri()}"
    call(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", prefix, url, cwd=tmp_path)
    shutil.rmtree(source)
    assert [path.name for path in (prefix / "bin").iterdir()] == ["iidob"]
    assert_runs(graph, prefix / "bin/iidob", prefix, tmp_path / "out")


def test_from_a_wheel_and_without_ros(graph, source, tmp_path):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source, cwd=tmp_path)
    shutil.rmtree(source)
    prefix, (wheel,) = tmp_path / "prefix", tmp_path.glob("*.whl")
    call(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", prefix, wheel, cwd=tmp_path)
    assert_runs(graph, prefix / "bin/iidob", prefix, tmp_path / "out")

    # None in sys.modules makes a package absent, both to `import` and to `find_spec`.
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['rclpy', 'std_msgs', 'sensor_msgs'])); "
        "from iidob_ros.cli.main import main; sys.exit(main())"
    )
    options = {"cwd": tmp_path, "env": seeing(prefix) | graph.variables}
    simulate = ["simulate", "manipulator", "--duration", "0.1", "--out", "simulated"]
    assert "no barrier was crossed" in call(sys.executable, "-c", script, *simulate, **options)
    assert '".[ros]"' in call(sys.executable, "-c", script, *SHORT_RUN, status=2, **options)


def test_with_colcon(graph, source, tmp_path):
    pytest.importorskip("colcon_ros", reason="needs colcon-ros, from the `test` extra")
    colcon = "import sys; from colcon_core.command import main; sys.exit(main())"
    environment = {**os.environ, "COLCON_HOME": str(tmp_path / "colcon")}
    call(sys.executable, "-c", colcon, "build", cwd=tmp_path, env=environment)
    shutil.rmtree(source)
    prefix = tmp_path / "install/iidob_ros"
    assert (prefix / "share/ament_index/resource_index/packages/iidob_ros").exists()
    assert (prefix / "share/iidob_ros/launch/manipulator.launch.py").exists()
    executables = {path.name for path in (prefix / "lib/iidob_ros").iterdir()}
    modules = Path(ROOT / "iidob_ros/nodes").glob("*.py")
    assert executables == {"iidob", *(p.stem for p in modules if "\ndef main(" in p.read_text())}
    assert_runs(graph, prefix / "lib/iidob_ros/iidob", prefix, tmp_path / "out")
