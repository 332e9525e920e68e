"""All the triangles of a mesh file, where RViz draws them, or an error.

Mesh libraries skip what they do not understand, and a part that is skipped is not protected. So
the plain formats are read here, and the faces of the others are counted apart from the library.
"""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.models.meshes.scenes import Mesh, read_collada, read_gltf, read_other

MAX_MESH_BYTES = 100_000_000
MAX_TRIANGLES = 1_000_000

_STL_HEADER = 84
_STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_mesh(path: Path) -> Mesh:
    if not path.is_file():
        raise ModelError(f"There is no file {path}.")
    if (size := path.stat().st_size) > MAX_MESH_BYTES:
        raise ModelError(
            f"It has {size / 1e6:.0f} MB, over the limit of {MAX_MESH_BYTES // 10**6}. Simplify it."
        )
    try:
        with path.open("rb") as file:
            if re.match(rb"version \S*git-lfs", file.read(80)):
                raise ModelError("It is a Git LFS stub. Run `git lfs pull`.")
        mesh = _READERS.get(path.suffix.lower(), read_other)(path)
    except ModelError:
        raise
    except ImportError:
        raise ModelError("It needs two more libraries: pip install trimesh pycollada.") from None
    except Exception as error:  # The parsers raise anything on a damaged file.
        raise ModelError(f"It cannot be read: {type(error).__name__}: {error}") from None
    if (count := len(mesh.triangles)) < mesh.declared:
        raise ModelError(
            f"It has {mesh.declared:,} faces, but only {count:,} can be read. Export it again."
        )
    if not (count and np.isfinite(mesh.triangles).all() and np.ptp(mesh.triangles, (0, 1)).any()):
        raise ModelError("It has no triangles, or numbers that are not finite.")
    if count > MAX_TRIANGLES:
        raise ModelError(
            f"It has {count:,} triangles, over the limit of {MAX_TRIANGLES:,}. Simplify it."
        )
    return mesh


def _read_stl(path: Path) -> Mesh:
    """A binary file may begin with "solid" too, and some have padding at the end."""
    data = path.read_bytes()
    declared = int.from_bytes(data[80:_STL_HEADER], "little")
    end = _STL_HEADER + _STL_FACE.itemsize * declared
    if end > len(data) and "outer loop" in (text := _text(data).lower()):
        corners = re.findall(r"(?<!\S)vertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)", text)
        whole = np.array(corners[: len(corners) // 3 * 3], dtype=float).reshape(-1, 3, 3)
        faces = max(len(re.findall(r"(?<!\S)facet\s+normal", text)), -(-len(corners) // 3))
        if len(whole) > text.count("endloop"):
            raise ModelError("It is cut short, or has a face with more than three corners.")
        ended = re.search(r"endsolid[^\n]*[\s\0\x1a]*$", text[-500:])
        return Mesh(whole, faces, "" if ended else "It has no `endsolid`, so it may be cut short.")
    held = max(len(data) - _STL_HEADER, 0) // _STL_FACE.itemsize
    if len(data[end:].strip(b"\0 \r\n")) >= _STL_FACE.itemsize:
        raise ModelError(f"Its header counts {declared:,} faces, but it holds about {held:,}.")
    records = np.frombuffer(data[_STL_HEADER:], _STL_FACE, min(declared, held))
    return Mesh(records["corners"].astype(float), declared)


def _read_obj(path: Path) -> Mesh:
    """A fan of triangles covers a polygon, convex or not."""
    points: list[list[str]] = []
    corners: list[tuple[int, int, int]] = []
    for line in re.split(r"[\r\n]+", re.sub(r"\\\r?\n", " ", _text(path.read_bytes()))):
        kind, *words = line.partition("#")[0].split() or [""]
        if kind == "v":
            points.append(words[:3])
        elif kind in ("f", "fo"):
            numbers = [int(word.partition("/")[0]) for word in words]
            face = [n - 1 if n > 0 else len(points) + n for n in numbers]
            if len(face) < 3 or 0 in numbers or min(face) < 0:
                raise ModelError(f"It has a face that makes no sense: {line[:60]!r}.")
            corners += [(face[0], *edge) for edge in pairwise(face[1:])]
        elif kind == "surf":
            raise ModelError("It has free-form surfaces. Export it as triangles.")
    triangles: Vector = np.array(points, dtype=float).reshape(len(points), 3)[
        np.array(corners, int)
    ]
    return Mesh(triangles, len(corners))


def _text(data: bytes) -> str:
    encoding = next((name for mark, name in WIDE_MARKS if data.startswith(mark)), "utf-8")
    return data.decode(encoding, "ignore").replace("\ufeff", "")


_READERS: dict[str, Callable[[Path], Mesh]] = {
    ".stl": _read_stl,
    ".stlb": _read_stl,
    ".obj": _read_obj,
    ".dae": read_collada,
    ".glb": read_gltf,
    ".gltf": read_gltf,
}
