"""Mesh files that a library reads, with their faces counted apart from it."""

import io
import json
import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import rotation_of

_SHAPE_PARTS = ("library_geometries", "library_nodes", "library_visual_scenes", "scene")
_LOOKS = ("bind_material", "instance_camera", "instance_light", "extra", "asset")
_Y_UP_TO_Z_UP = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
_GLTF_TRIANGLES, _GLTF_STRIPS = 4, (5, 6)


class Mesh(NamedTuple):
    """``triangles`` has the shape (count, 3, 3). The file says that it has ``declared`` of them."""

    triangles: Vector
    declared: int
    note: str = ""


def read_collada(path: Path) -> Mesh:
    """In the file's unit, and with its up axis ignored.

    pycollada drops a shape whose material or image is missing, so it is given only the shapes.
    """
    import collada

    root = ElementTree.fromstring(path.read_bytes().strip())
    by_id = {f"#{element.get('id')}": element for element in root.iter() if element.get("id")}
    unit = next((found.get("meter") for found in root.iterfind("{*}asset/{*}unit")), None) or "1"
    for instance in root.iterfind(".//{*}instance_controller"):
        _unskin(instance, by_id)
    root[:] = [part for part in root if _kind(part) in _SHAPE_PARTS]
    for element in list(root.iter()):
        element[:] = [child for child in element if _kind(child) not in _LOOKS]

    document, parts = collada.Collada(io.BytesIO(ElementTree.tostring(root))), []
    for geometry in document.scene.objects("geometry"):
        for primitive in geometry.primitives():
            faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if len(faces) and faces.vertex_index.shape[-1] == 3:
                parts.append(faces.vertex[faces.vertex_index])
    metres = float(unit.replace(",", "."))
    return Mesh(
        np.concatenate([np.zeros((0, 3, 3)), *parts]) * metres,
        _collada_faces(root.findall("{*}scene")[0], by_id),
        f"Its unit, meter={unit!r}, is read as {metres:g} m." * ("," in unit),
    )


def _unskin(instance: Element, by_id: dict[str, Element]) -> None:
    """Make it an instance of the shape that the controller deforms, since RViz draws that."""
    while _kind(source := by_id[instance.attrib["url"]]) == "controller":
        bind = source.findtext("{*}skin/{*}bind_shape_matrix")
        if bind and not np.allclose(np.array(bind.split(), float), np.eye(4).ravel(), atol=1e-5):
            raise ModelError("A skin moves one of its shapes. Export it without the armature.")
        instance.set("url", next(part.attrib["source"] for part in source if part.get("source")))
    instance.tag = instance.tag.replace("instance_controller", "instance_geometry")
    instance[:] = []


def _collada_faces(element: Element, by_id: dict[str, Element]) -> int:
    """How many triangles ``element`` stands for."""
    kind = _kind(element)
    if kind.startswith("instance_"):
        is_drawn = kind in ("instance_visual_scene", "instance_node", "instance_geometry")
        return _collada_faces(by_id[element.attrib["url"]], by_id) if is_drawn else 0
    if kind in ("spline", "brep", "convex_mesh"):
        raise ModelError(f"It has a <{kind}>. Export it as triangles.")
    if kind == "polylist":
        return sum(max(int(count) - 2, 0) for count in element.findtext("{*}vcount", "").split())
    if kind == "triangles":
        return int(element.get("count", 0))
    if kind in ("polygons", "tristrips", "trifans"):
        stride = 1 + max(int(part.get("offset", 0)) for part in element.iterfind("{*}input"))
        lists = [part.text or "" for part in element.iterfind(".//{*}p")]
        return sum(max(len(text.split()) // stride - 2, 0) for text in lists)
    return sum(_collada_faces(child, by_id) for child in element)


def _kind(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def read_gltf(path: Path) -> Mesh:
    """Turned from glTF's y up to the z up of ROS."""
    data = path.read_bytes()
    if data.startswith(b"glTF"):
        data = data[20 : 20 + int.from_bytes(data[12:16], "little")]
    document = json.loads(data)
    for name in document.get("extensionsRequired", ()):
        if not re.search("material|texture|light", name):
            raise ModelError(f"It needs {name}. Export it without compression or instancing.")
    tops = document["scenes"][document.get("scene", 0)]["nodes"]
    declared = sum(_gltf_faces(document, top) for top in tops)
    loaded = _load(path)
    upright = _moved(_Y_UP_TO_Z_UP, loaded)
    # RViz turns the shape before the transform of a sole top node, and other programs after it.
    top = _gltf_transform(document["nodes"][tops[0]]) if len(tops) == 1 else np.eye(4)
    drawn = _moved(top @ _Y_UP_TO_Z_UP @ np.linalg.inv(top), loaded)
    if np.allclose(drawn, upright, atol=1e-5):
        return Mesh(upright, declared)
    return Mesh(
        np.concatenate([drawn, upright]),
        2 * declared,
        "RViz and other programs differ on where its top node puts it, so both places are covered. "
        "Apply its transforms before you export it.",
    )


def _gltf_faces(document: dict[str, Any], index: int) -> int:
    node = document["nodes"][index]
    if "skin" in node or "EXT_mesh_gpu_instancing" in node.get("extensions", ()):
        raise ModelError("It has a skin or instances. Export it as plain meshes.")
    faces = sum(_gltf_faces(document, child) for child in node.get("children", ()))
    for part in document["meshes"][node["mesh"]]["primitives"] if "mesh" in node else ():
        count = document["accessors"][part.get("indices", part["attributes"]["POSITION"])]["count"]
        mode = part.get("mode", _GLTF_TRIANGLES)
        faces += count // 3 if mode == _GLTF_TRIANGLES else (count - 2) * (mode in _GLTF_STRIPS)
    return faces


def _gltf_transform(node: dict[str, Any]) -> Vector:
    transform = np.eye(4)
    transform[:3, :3] = rotation_of(node.get("rotation", (0, 0, 0, 1))) * node.get("scale", 1)
    transform[:3, 3] = node.get("translation", 0)
    return np.reshape(node["matrix"], (4, 4)).T if "matrix" in node else transform


def _moved(transform: Vector, triangles: Vector) -> Vector:
    return triangles @ transform[:3, :3].T + transform[:3, 3]


def read_other(path: Path) -> Mesh:
    """Any other format of trimesh's."""
    with path.open("rb") as file:
        count = re.match(rb"ply\s.*?element face (\d+)", file.read(10_000), re.DOTALL)
    note = "The faces of this format cannot be counted, so look for all of them in the picture."
    return Mesh(_load(path), int(count[1]) if count else 0, "" if count else note)


def _load(path: Path) -> Vector:
    import trimesh

    kind = path.suffix[1:].lower()
    loaded: Any = trimesh.load(path, kind, force="mesh", process=False, skip_materials=True)
    return np.array(loaded.triangles, dtype=float)
