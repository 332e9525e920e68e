"""Xacro files and mesh addresses that name ROS packages, in the layouts that users have."""

import pytest
from support.robots import joint, link

from iidob_ros.core.errors import ModelError
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.reader import load_urdf

OPEN = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
ARM = f"""{OPEN}<xacro:arg name="kind" default="short"/>
<xacro:include filename="$(find parts)/$(arg kind).xacro"/></robot>"""


@pytest.fixture(autouse=True)
def no_workspace(monkeypatch):
    for variable in ("AMENT_PREFIX_PATH", "ROS_PACKAGE_PATH"):
        monkeypatch.delenv(variable, raising=False)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def package(folder, name):
    write(folder / "package.xml", f"<package><name>\n  {name}\n</name></package>")
    for kind in ("short", "long"):
        write(
            folder / f"{kind}.xacro",
            f"{OPEN}{link('a')}{link(kind)}{joint('j', 'a', kind)}</robot>",
        )


@pytest.mark.parametrize(
    ("file", "parts"),
    [
        ("clone-main/urdf/arm.xacro", "clone-main"),
        ("repo/own/urdf/arm.xacro", "repo/other"),
        ("ws/src/own/urdf/arm.xacro", "ws/src/vendor/repo/other"),
    ],
)
def test_a_package_around_the_file_is_found_by_its_manifest(tmp_path, file, parts):
    pytest.importorskip("xacro")
    package((tmp_path / file).parents[1], "own")
    package(tmp_path / parts, "parts")
    assert "short" in load_urdf(write(tmp_path / file, ARM)).links


def test_a_package_elsewhere_is_named_until_a_path_or_a_workspace_holds_it(tmp_path, monkeypatch):
    pytest.importorskip("xacro")
    file = write(tmp_path / "a/b/c/arm.xacro", ARM)
    package(tmp_path / "install/share/parts", "parts")
    with pytest.raises(ModelError, match=r"'parts' was not found.*--package-path"):
        load_urdf(file)
    for folder in ("install", "install/share", "install/share/parts"):
        assert "short" in load_urdf(file, [str(tmp_path / folder)]).links
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"/nowhere:{tmp_path / 'install'}")
    assert "short" in load_urdf(file).links


def test_arguments_are_passed_on_and_mistyped_ones_refused(tmp_path):
    pytest.importorskip("xacro")
    package(tmp_path, "parts")
    file = write(tmp_path / "arm.xacro", ARM)
    assert "long" in load_urdf(file, arguments=["kind:=long"]).links
    for argument, message in (("knid:=long", "Did you mean 'kind'"), ("kind=long", "name:=value")):
        with pytest.raises(ModelError, match=message):
            load_urdf(file, arguments=[argument])
    with pytest.raises(ModelError, match=r"Only a file named \*.xacro"):
        load_urdf(write(tmp_path / "arm.urdf", ARM), arguments=["kind:=long"])


def test_mesh_addresses(tmp_path):
    packages = Packages(write(tmp_path / "bare/urdf/arm.urdf", ""))
    assert packages.resolve("package://bare/m/a.stl") == tmp_path / "bare/m/a.stl"
    assert packages.resolve("a.stl") == tmp_path / "bare/urdf/a.stl"
    assert packages.resolve(f"file://{tmp_path}/a.stl") == tmp_path / "a.stl"
    with pytest.raises(ModelError, match="https:// is not read"):
        packages.resolve("https://example.org/a.stl")
