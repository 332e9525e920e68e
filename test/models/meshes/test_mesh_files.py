"""A mesh file is read whole, where RViz puts it, or is refused with the cause."""

import json
import struct

import numpy as np
import pytest

from iidob_ros.core.errors import ModelError
from iidob_ros.models.meshes.files import read_mesh

CORNERS = np.array([[0, 0, 0], [0.25, 0, 0], [0, 0.5, 0], [0, 0, 0.125]])
FACES = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
ONE = CORNERS[FACES]
TWO = np.concatenate([ONE, ONE + np.array([1, 0, 0])])


def words(numbers):
    return " ".join(f"{number:g}" for number in np.ravel(numbers))


def ascii_stl(triangles, end="endsolid part\n"):
    loops = ("".join(f"vertex {words(corner)}\n" for corner in face) for face in triangles)
    faces = (f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid part\n{''.join(faces)}{end}".encode()


def binary_stl(triangles, count=None):
    faces = (struct.pack("<12fH", 0, 0, 0, *face.ravel(), 0) for face in triangles)
    count = len(triangles) if count is None else count
    return b"solid vertex".ljust(80) + struct.pack("<I", count) + b"".join(faces)


def obj(shift):
    points = "".join(f"v {words(corner)} 1 0 0\n" for corner in CORNERS + np.array([shift, 0, 0]))
    return points + "".join(f"f {a - 4}//1 \\\n{b - 4}//1 {c - 4}//1 # a\n" for a, b, c in FACES)


def dae(second='<instance_geometry url="#g"/>', libraries="", unit="1", count=4):
    return f"""<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="{unit}"/><up_axis>Y_UP</up_axis></asset>{libraries}
<library_geometries><geometry id="g"><mesh><source id="p">
<float_array id="a" count="12">{words(CORNERS)}</float_array><technique_common>
<accessor source="#a" count="4" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<triangles count="{count}" material="m"><input semantic="VERTEX" source="#v" offset="0"/>
<p>{words(FACES)}</p></triangles></mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s"><node id="n"><instance_geometry url="#g"/></node>
<node id="o"><translate>1 0 0</translate>{second}</node></visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>""".encode()


PAINTED = """<instance_geometry url="#g"><bind_material><technique_common>
<instance_material symbol="m" target="#paint"/></technique_common></bind_material>
</instance_geometry>"""
NO_EFFECT = """<library_materials><material id="paint"><instance_effect url="#lost"/></material>
</library_materials>"""
SKIN = """<library_controllers><controller id="c"><skin source="#g">
<bind_shape_matrix>{}</bind_shape_matrix></skin></controller></library_controllers>"""
SKINNED = '<instance_controller url="#c"><skeleton>#n</skeleton></instance_controller>'
SHARED = '<library_nodes><node id="l"><instance_geometry url="#g"/></node></library_nodes>'


def glb(nodes, tops, **more):
    data = ONE.astype("<f4").tobytes()
    accessor = {"bufferView": 0, "componentType": 5126, "count": 12, "type": "VEC3"}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": tops}],
        "nodes": nodes,
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, **more.pop("primitive", {})}]}],
        "accessors": [accessor],
        "bufferViews": [{"buffer": 0, "byteLength": len(data)}],
        "buffers": [{"byteLength": len(data)}],
    }
    text = json.dumps(document | more).encode()
    text += b" " * (-len(text) % 4)
    body = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(data), b"BIN")
    return struct.pack("<4sII", b"glTF", 2, 12 + len(body + data)) + body + data


def read(folder, name, data):
    if not name.endswith(("stl", "obj")):
        pytest.importorskip("trimesh"), pytest.importorskip("collada")
    (folder / name).write_bytes(data)
    return read_mesh(folder / name)


def middles(triangles):
    return sorted(triangles.mean(axis=1).round(6).tolist())


WHOLE = {
    "two_solids.stl": ascii_stl(ONE) + ascii_stl(TWO[4:]),
    "open_end.stl": ascii_stl(ONE) + ascii_stl(TWO[4:], end=""),
    "capitals.stl": ascii_stl(TWO).upper().replace(b"\n", b"\r"),
    "newline.stl": binary_stl(TWO) + b"\n",
    "block.stl": binary_stl(TWO).ljust(1024, b"\0"),
    "relative.obj": (obj(0) + "o next\n" + obj(1)).encode(),
    "plain.dae": dae(),
    "no_material.dae": dae(PAINTED),
    "no_effect.dae": dae(PAINTED, NO_EFFECT),
    "skinned.dae": dae(SKINNED, SKIN.format(words(np.eye(4)))),
    "shared.dae": dae('<instance_node url="#l"/><instance_light url="#lost"/>', SHARED),
}


@pytest.mark.parametrize("name", WHOLE)
def test_both_parts_are_read(tmp_path, name):
    mesh = read(tmp_path, name, WHOLE[name])
    assert middles(mesh.triangles) == middles(TWO)
    assert bool(mesh.note) == (name == "open_end.stl")


def test_a_unit_with_a_decimal_comma_is_read_and_named(tmp_path):
    mesh = read(tmp_path, "a.dae", dae(unit="0,01"))
    assert middles(mesh.triangles) == middles(TWO / 100) and "0.01 m" in mesh.note


DAMAGED = {
    "cut.stl": (binary_stl(TWO)[:-60], "8 faces, but only 6"),
    "joined.stl": (binary_stl(ONE) + binary_stl(ONE), "counts 4 faces, but it holds about 9"),
    "uncounted.stl": (binary_stl(TWO, 0), "counts 0 faces"),
    "cut_text.stl": (ascii_stl(TWO)[:-50], "8 faces, but only 7"),
    "commas.stl": (ascii_stl(TWO).replace(b".", b","), "cannot be read"),
    "stub.glb": (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    "beyond.obj": (obj(0).encode() + b"f 1 2 9\n", "cannot be read"),
    "nurbs.obj": (obj(0).encode() + b"surf 0 1 0 1 1 2 3 4\n", "free-form"),
    "short.dae": (dae(count=5), "10 faces, but only 8"),
    "lost_shape.dae": (dae('<instance_geometry url="#lost"/>'), "cannot be read"),
    "posed.dae": (dae(SKINNED, SKIN.format(words(2 * np.eye(4)))), "armature"),
    "fan.glb": (glb([{"mesh": 0}], [0], primitive={"mode": 6}), "10 faces, but only 0"),
    "draco.glb": (
        glb([{"mesh": 0}], [0], extensionsRequired=["KHR_draco_mesh_compression"]),
        "without compression",
    ),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_file_that_cannot_be_read_whole_is_refused(tmp_path, name):
    data, cause = DAMAGED[name]
    with pytest.raises(ModelError, match=cause):
        read(tmp_path, name, data)


def test_a_gltf_stands_with_its_y_along_z(tmp_path):
    nodes = [{"mesh": 0}, {"mesh": 0, "translation": [0, 2, 0]}]
    upright = ONE[..., [0, 2, 1]] * [1, -1, 1]
    both = np.concatenate([upright, upright + np.array([0, 0, 2])])
    assert middles(read(tmp_path, "a.glb", glb(nodes, [0, 1])).triangles) == middles(both)

    alone = read(tmp_path, "b.glb", glb(nodes, [1]))  # RViz shifts this one after the turn.
    either = np.concatenate([upright + shift for shift in np.array([[0, 0, 2], [0, 2, 0]])])
    assert middles(alone.triangles) == middles(either) and "both places" in alone.note
