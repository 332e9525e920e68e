"""From the bytes of a URDF or xacro file to XML elements, within fixed limits."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.models.urdf.packages import Packages

MAX_BYTES = 8_000_000
MAX_DEPTH = 64

_DECLARATION = re.compile(r"\A[\s\ufeff]*(<\?xml\s[^>]*\?>)?")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
_MARKS = (
    *WIDE_MARKS,
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)


def read_text(path: Path) -> str:
    """The file's text. Bytes that its encoding lacks become U+FFFD: harmless in a comment."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"The file cannot be read: {error.strerror}.") from None
    _check_size(len(data))
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    declared = _DECLARED_ENCODING.match(data)
    encoding = declared[1].decode() if declared else "utf-8"
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    if encoding.lower().startswith("utf"):
        encoding = "utf-8"
    try:
        return data.decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise ModelError(f"The encoding '{encoding}' is unknown. Save the file as UTF-8.") from None


def without_declaration(text: str) -> str:
    """``text`` without the XML declaration, which no longer holds, but with its line numbers."""
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)


def parse_xml(text: str) -> Element:
    """The root element. Like urdfdom, this takes a prefix as part of a name, declared or not."""
    _check_size(len(text))
    if not text.strip():
        raise ModelError("The URDF is empty.")
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise ModelError(f"Line {parser.CurrentLineNumber} is nested over {MAX_DEPTH} deep.")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_definitions(_name: str, _system: object, _public: object, inline: int) -> None:
        if inline:
            raise ModelError(
                "The <!DOCTYPE> has definitions of its own. XML entity expansion is refused, "
                "since it can exhaust memory or read other files: write the values out."
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = refuse_definitions
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise ModelError(f"The URDF is not well-formed XML: {error}.") from None
    return builder.close()


def expand_xacro(text: str, path: Path, packages: Packages, arguments: Sequence[str]) -> str:
    """The URDF that the xacro ``text`` stands for. This evaluates the expressions in it."""
    try:
        import xacro
        from xacro import substitution_args
    except ImportError:
        raise ModelError("A .xacro file needs the xacro package: pip install xacro.") from None
    parse_xml(text)  # xacro's own parser would expand entities.
    given = _Arguments(arguments)

    def find(name: str) -> str:
        return str(packages.find(name))

    # xacro has no hook for finding packages: one name serves $(find), and the other $(eval).
    own = substitution_args._eval_find
    substitution_args._eval_find = substitution_args._eval_dict["find"] = find
    try:
        xacro.init_stacks(str(path.absolute()))
        document = xacro.parse(text)
        xacro.process_doc(document, mappings=given)
    except Exception as error:  # An expression can raise anything.
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        hint = "" if "ROS package" in cause else " Give any arguments that it needs as name:=value."
        raise ModelError(f"xacro failed: {cause}.{hint}") from None
    finally:
        substitution_args._eval_find = substitution_args._eval_dict["find"] = own
    for name in given.keys() - given.asked:
        raise ModelError(f"The file has no xacro argument '{name}'. {suggest(name, given.asked)}")
    return str(document.toxml())


class _Arguments(dict[str, str]):
    """Notes the names that xacro asks for, since it would ignore a mistyped one."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.asked: set[str] = set()
        for argument in arguments:
            name, separator, value = argument.partition(":=")
            if not (name and separator):
                raise ModelError(f"A xacro argument is written name:=value, not '{argument}'.")
            self[name] = value

    def __contains__(self, name: object) -> bool:
        self.asked.add(str(name))
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked.add(name)
        return super().__getitem__(name)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ModelError(f"The URDF is larger than the limit of {MAX_BYTES // 10**6} MB.")
