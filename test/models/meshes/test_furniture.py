"""Fixed furniture becomes boxes that hold it, and leave the room around it free."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.robots import INERTIAL, joint, link, urdf

from iidob_ros.cli.main import main
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.geometry.reach import Reach
from iidob_ros.models.meshes.furniture import split_furniture
from iidob_ros.models.meshes.surfaces import Part, hull
from iidob_ros.models.meshes.voxels import subdivide
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.models.urdf.reader import parse_urdf
from iidob_ros.models.urdf.robot import Pose, rotation_of_rpy, rpy_of
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

SIGNS = np.array(np.meshgrid(*[[-0.5, 0.5]] * 3)).reshape(3, -1).T


def block(centre, size):
    return hull(np.add(centre, SIGNS * size))


LEGS = [block([x, y, -0.4], [0.05, 0.05, 0.7]) for x in (-0.7, 0.7) for y in (-0.4, 0.4)]
MESHES = {
    "table": (
        [block([0, 0, -0.025], [1.5, 0.9, 0.05]), *LEGS],
        [[0, 0, 0.02], [0.5, 0.3, -0.1]],
        12,
    ),
    "room": ([block([0, 0, 0.5], [1.6, 1.4, 1.2])], [[0.75, 0.65, 1.05], [0, 0, -0.05]], 6),
    "cabinet": ([block([0.8, 0, 0], [0.4, 1.0, 1.2])], [[0.59, 0, 0]], 1),
    "far away": ([block([3, 0, 0], [0.4, 1.0, 1.2]), block([0, 3, 0], [1, 1, 1])], [], 0),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_is_held_by_few_boxes_that_leave_its_surroundings_free(name):
    blocks, free, most = MESHES[name]
    body = RigidBody(parse_urdf(urdf(link("base"), link("arm"), joint("j", "base", "arm"))))
    pose = Pose(Rotation.from_euler("z", 0.5).as_matrix())
    part = Part("mesh", pose, np.concatenate(blocks))
    kept, boxes = split_furniture(body, {"base": [part]}, [Reach(np.array([0, 0, 0.1]), 1.5)])
    assert not kept and len(boxes) <= most

    def gaps(points):
        return np.min([box.distances(points @ pose.rotation.T, 0) for box in boxes], axis=0)

    if most:
        assert gaps(subdivide(part.triangles, 0.07).reshape(-1, 3)).max() < 1e-9
        assert gaps(np.array(free)).min() > 0.009


@pytest.mark.parametrize("pitch", [0.4, np.pi / 2, -np.pi / 2, 3.0])
def test_a_rotation_survives_its_angles(pitch):
    rotation = Rotation.from_euler("xyz", [0.3, pitch, -2.0]).as_matrix()
    np.testing.assert_allclose(rotation_of_rpy(rpy_of(rotation)), rotation, atol=1e-9)


@pytest.mark.slow
def test_an_arm_gets_the_spheres_and_comes_down_to_its_tilted_table(tmp_path):
    rod = '<origin xyz="0.25 0 0"/><geometry><box size="0.5 0.04 0.04"/></geometry>'
    top = '<origin xyz="0 0 -0.05"/><geometry><box size="3 2 0.1"/></geometry>'
    lift = '<origin xyz="0 0 0.2"/><axis xyz="0 1 0"/><limit lower="-1" upper="1" velocity="2"/>'
    (tmp_path / "a.urdf").write_text(
        urdf(
            link("base"),
            link("arm", f"{INERTIAL}<collision>{rod}</collision>"),
            link("floor", f"<collision>{top}</collision>"),
            joint("j", "base", "arm", lift),
            joint("bolt", "base", "floor", '<origin rpy="0 0.1 0"/>', "fixed"),
        )
    )
    words = ["--collision", "--floor", "--interface", "position", "--out", str(tmp_path / "a.yaml")]
    assert main(["init", str(tmp_path / "a.urdf"), *words]) == 0
    model = build_model(load_settings(tmp_path / "a.yaml"))
    assert {sphere.link for sphere in model.workspace.spheres} == {"arm"}
    for angle in (0.35, 0.45, 0.55):
        true = 0.2 * np.cos(0.1) - 0.5 * np.sin(angle - 0.1) - 0.02 * np.cos(angle - 0.1)
        name, gap = SafeSet(model).least(np.array([angle, 0.0]))
        assert name == "floor_2/arm" and true - 0.012 < gap <= true
