"""Collision geometry is read as coal reads it, and the spheres hold all of it."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from support.robots import LIMIT, joint, link, published_urdf, urdf

from iidob_ros.core.errors import ModelError
from iidob_ros.models.meshes import files as mesh_files
from iidob_ros.models.meshes.cover import cover, cover_patch
from iidob_ros.models.meshes.fingers import merge_fingers
from iidob_ros.models.meshes.surfaces import read_parts, surface
from iidob_ros.models.meshes.voxels import Voxels
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.reader import load_urdf, parse_urdf


def solid(geometry, origin="", tag="collision"):
    return f"<{tag}>{origin}<geometry>{geometry}</geometry></{tag}>"


def read_surfaces(robot, packages):
    parts, notes = read_parts(robot, packages)
    return {name: surface(own) for name, own in parts.items()}, notes


def read(folder, *parts):
    return read_surfaces(parse_urdf(urdf(*parts)), Packages(folder / "arm.urdf"))


@pytest.mark.parametrize("robot", ["ur5", "kinova"])
def test_meshes_lie_where_pinocchio_puts_them(robot):
    pin, _ = pytest.importorskip("pinocchio"), pytest.importorskip("trimesh")
    path = published_urdf(robot)
    ours, _ = read_surfaces(load_urdf(path), Packages(path))
    model = pin.buildModelFromUrdf(str(path))
    shapes = pin.buildGeomFromUrdf(
        model, str(path), pin.COLLISION, package_dirs=[str(path.parents[4])]
    )
    meshes = [shape for shape in shapes.geometryObjects if hasattr(shape.geometry, "vertices")]
    assert len(meshes) >= 7
    for shape in meshes:
        frame = model.frames[shape.parentFrame]
        pose = frame.placement.inverse() * shape.placement
        theirs = shape.geometry.vertices() @ pose.rotation.T + pose.translation
        for extreme in (np.min, np.max):
            np.testing.assert_allclose(
                extreme(ours[frame.name], (0, 1)), extreme(theirs, 0), atol=1e-6
            )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_obj_of_quadrilaterals_and_two_objects_is_scaled_and_placed(tmp_path, encoding):
    pytest.importorskip("trimesh")
    (tmp_path / "a.OBJ").write_text(
        "v 0 0 0\nmtllib lost.mtl\no pièce\nv\t100 0 0\nv 100 50 0\nv 0 50 0\nf 1 2 3 4\n"
        "o two\nusemtl red\nv 0 0 30\nf 1 2 5\n",
        encoding,
    )
    mesh = solid('<mesh filename="a.OBJ" scale="0.001 -0.002 0.001"/>', '<origin xyz="1 0 0"/>')
    [triangles] = read(tmp_path, link("a", mesh))[0].values()
    assert len(triangles) == 3
    np.testing.assert_allclose(
        [triangles.min((0, 1)), triangles.max((0, 1))], [[1, -0.1, 0], [1.1, 0, 0.03]]
    )


def test_every_mesh_that_is_missing_damaged_or_huge_is_named(tmp_path, monkeypatch):
    pytest.importorskip("trimesh")
    monkeypatch.setattr(mesh_files, "MAX_MESH_BYTES", 1000)
    files = {"stub.stl": "version git-lfs", "cut.dae": "<COLLADA", "heavy.stl": "x" * 1001}
    files["mm.obj"] = "v 0 0 0\nv 300 0 0\nv 0 1 0\nf 1 2 3\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    names = [*files, "lost.stl", "package://nowhere/a.stl"]
    with pytest.raises(ModelError) as error:
        read(tmp_path, link("a", "".join(solid(f'<mesh filename="{name}"/>') for name in names)))
    causes = [
        "Git LFS",
        "cannot be read",
        "over the limit",
        "millimetres",
        "no file",
        "--package-path",
    ]
    for line, name, cause in zip(str(error.value).splitlines(), names, causes, strict=True):
        assert name in line and cause in line


def test_links_without_collision_geometry_are_said(tmp_path):
    drawn = link("a", solid('<sphere radius="1"/>', tag="visual"))
    found, notes = read(tmp_path, drawn, link("b"), joint("j", "a", "b"))
    assert (
        list(found) == ["a"]
        and "for a, so the <visual>" in notes[0]
        and "protection, for b" in notes[1]
    )


def on_an_arm(folder, shapes, base=""):
    (folder / "part.obj").write_text("v 0 0 0\nv 0.3 0 0\nv 0 0.1 0.1\nf 1 2 3\n")
    elbow = joint("j", "base", "arm", '<origin xyz="0 0 0.6"/>' + LIMIT)
    return read(folder, link("base", base), link("arm", shapes), elbow)


def part(scale, tag="collision", origin=""):
    return solid(f'<mesh filename="part.obj" scale="{scale}"/>', origin, tag)


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        (solid('<cylinder radius="40" length="300"/>'), "300 m long. Is it in millimetres"),
        (part(1 / 0.0254), "11.81 m long. Is it in inches"),
        (part(10) + part(1, "visual"), "3 m, and its <visual> 0.3 m"),
        (part(0.001), "only 0.0003 m, on an arm of 0.6 m. .* millimetres"),
        (part(1, origin='<origin rpy="90 0 0"/>'), "turned by 90 rad"),
        (part(0.001) + part(0.001, "visual"), "only 0.0003 m"),
        (part(1, origin='<origin xyz="150 0 0"/>'), "from its link. Is it in millimetres"),
    ],
)
def test_a_shape_in_the_wrong_unit_is_refused_with_the_unit(tmp_path, shapes, cause):
    with pytest.raises(ModelError, match=cause):
        on_an_arm(tmp_path, shapes)


@pytest.mark.parametrize(
    ("shapes", "words", "length"),
    [
        (part(0.001) + part(1, "visual"), "both are covered. Is it scaled as if it were in m", 0.3),
        (part(0.4) + part(1, "visual"), "sticks far out of the <collision> of arm (0.18 m)", 0.12),
        (part(1) + part(0.001), "A <collision> of arm measures only 0.0003 m", 0.3),
        (part(1) + part(1000, "visual"), "", 0.3),
        (part(1) + solid('<mesh filename="lost.dae"/>', tag="visual"), "", 0.3),
        (solid('<box size="0.1 0.1 0.1"/><mesh filename="part.obj"/>'), "", 0.3),
    ],
)
def test_a_shape_is_held_against_its_visual(tmp_path, shapes, words, length):
    found, notes = on_an_arm(tmp_path, shapes, base=solid('<box size="100 100 0.1"/>'))
    assert words in "".join(notes) and bool(notes) == bool(words)
    assert found["arm"][..., 0].max() == pytest.approx(length)


def test_the_spheres_hold_the_true_primitives_and_stick_out_as_stated(tmp_path):
    random, half = np.random.default_rng(0), np.array([0.15, 0.04, 0.02])
    ways = random.normal(size=(20_000, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    excess = {
        '<box size="0.3 0.08 0.04"/>': lambda p: np.abs(p) - half,
        '<cylinder radius="0.05" length="0.3"/>': lambda p: np.c_[
            np.hypot(*p.T[:2]) - 0.05, np.abs(p[:, 2]) - 0.15
        ],
    }
    skins = [ways / np.abs(ways).max(axis=1, keepdims=True) * half]
    skins.append(
        ways / np.maximum(np.hypot(*ways.T[:2]), np.abs(ways[:, 2]))[:, None] * [0.05, 0.05, 0.15]
    )
    shapes = {name: read(tmp_path, link("a", solid(name)))[0]["a"] for name in excess}
    covers = cover(shapes, 20, 0.02)
    assert sum(len(found.spheres) for found in covers.values()) <= 20
    for (name, found), skin in zip(covers.items(), skins, strict=True):
        centres, radii = found.spheres[:, :3], found.spheres[:, 3]
        assert (cdist(skin, centres) <= radii).any(axis=1).all()
        voxels = Voxels(shapes[name], 2000)
        assert KDTree(voxels.points).query(skin)[0].max() <= voxels.spacing
        points = (centres[:, None] + radii[:, None, None] * ways[:3000]).reshape(-1, 3)
        overhang = np.linalg.norm(np.maximum(excess[name](points), 0), axis=1).max()
        assert found.overhang == pytest.approx(overhang, abs=0.001) and overhang < 0.035


def test_the_spheres_of_a_patch_hold_all_of_it_tightly(tmp_path):
    rod = read(tmp_path, link("a", solid('<cylinder radius="0.03" length="0.2"/>')))[0]["a"]
    found = cover_patch(Voxels(rod, 50_000), np.array([[0.03, 0, 0.0, 0.02]]), 6)
    turn, height = np.random.default_rng(0).uniform([-1, -0.02], [1, 0.02], (2000, 2)).T
    skin = np.c_[0.03 * np.cos(turn), 0.03 * np.sin(turn), height]
    patch = skin[np.linalg.norm(skin - [0.03, 0, 0], axis=1) < 0.02]
    assert (cdist(patch, found.spheres[:, :3]) <= found.spheres[:, 3]).any(axis=1).all()
    assert (np.hypot(*found.spheres.T[:2]) + found.spheres[:, 3]).max() < 0.03 + 0.005


def test_a_finger_is_covered_on_its_hand_wherever_it_turns(tmp_path):
    pad = solid('<box size="0.1 0.01 0.01"/>', '<origin xyz="0.05 0 0"/>')
    axis = '<origin xyz="0 0 1"/><axis xyz="0 0 1"/>' + LIMIT
    parts = (
        link("base"),
        link("hand"),
        link("pad", pad),
        joint("j", "base", "hand"),
        joint("finger", "hand", "pad", axis),
    )
    merged = merge_fingers(parse_urdf(urdf(*parts)), ["j"], read(tmp_path, *parts)[0])
    assert list(merged) == ["hand"]
    for angle in np.linspace(-1, 2, 101):
        reach = (merged["hand"] @ [np.cos(angle), np.sin(angle), 0]).max()
        assert 0.1 <= reach < 0.102
