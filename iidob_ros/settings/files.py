"""Read and write config files, which are ordinary ROS parameter files."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.settings.shipped import config_folder
from iidob_ros.settings.values import Settings, declaration

MAX_BYTES = 1 << 20
MAX_DEPTH = 16

NODE_NAMES = (
    "plant",
    "estimator",
    "disturbance_filter",
    "nominal_controller",
    "safety_filter",
    "bridge",
    "recorder",
    "player",
    "markers",
)
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_FastLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def load_settings(config: str | Path, overrides: Iterable[str] = ()) -> Settings:
    """The settings of a file, or of a shipped config by name, with ``KEY=VALUE`` overrides."""
    path = find_config(config)
    try:
        settings = Settings(_parameters(_parse(_text(path))), path.absolute().parent)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return settings.changed(dict(parse_override(override) for override in overrides))


def find_config(config: str | Path) -> Path:
    if Path(config).is_file():
        return Path(config)
    shipped = {path.stem: path for path in config_folder().glob("*.yaml")}
    if (name := str(config).removesuffix(".yaml")) in shipped:
        return shipped[name]
    raise SettingsError(
        f"'{config}' is neither a file nor a shipped config. {suggest(name, sorted(shipped))}"
    )


def parse_override(override: str) -> tuple[str, Any]:
    """The key and the value of ``KEY=VALUE``. An empty value unsets the key."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals:
        raise SettingsError(f"--set needs KEY=VALUE, but got '{override}'.")
    if declaration(key).kind in ("text", "path"):
        return key, text or None
    try:
        return key, _parse(text)
    except SettingsError as error:
        raise SettingsError(f"--set {key}: {error}") from None


def dump_settings(settings: Settings) -> str:
    """The given values as a file that both `load_settings` and ROS read."""
    values = {k: list(v) if isinstance(v, tuple) else v for k, v in settings.given.items()}
    document = {
        "/**": {"ros__parameters": {"format_version": settings["format_version"], **values}}
    }
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=1 << 30
    )


class _Dumper(yaml.SafeDumper):
    """Quotes all text, since rcl reads a bare ``1e3`` or ``y`` as a number or a boolean."""

    def represent_mapping(self, tag: str, mapping: Any, flow_style: Any = None) -> Any:
        node = super().represent_mapping(tag, mapping, flow_style=False)
        for _, value in node.value:
            for item in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if item.tag.endswith(":str"):
                    item.style = '"'
        return node


class _Loader(_FastLoader):
    """Refuses a key that is given twice, where YAML would silently keep the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                if key.value in seen:
                    raise SettingsError(
                        f"line {key.start_mark.line + 1}: '{key.value}' is given twice."
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"  # a joint may be called 1, or no
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 010 as 8 and 1:30 as 90. Parameters turn the text into a number themselves.
_Loader.add_constructor(
    "tag:yaml.org,2002:int",
    lambda _, node: int(node.value) if node.value.lstrip("+-").isdigit() else node.value,
)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise SettingsError(f"is larger than the limit of {MAX_BYTES} bytes.")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    encoding = next((name for mark, name in WIDE_MARKS if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(
            f"line {line} is not {error.encoding}. Save the file as UTF-8."
        ) from None


def _parse(text: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text, _FastLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise SettingsError(f"is nested deeper than the limit of {MAX_DEPTH} levels.")
            if isinstance(event, yaml.AliasEvent):
                raise SettingsError(
                    f"has the alias *{event.anchor}, which ROS cannot read. Write the value out."
                )
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        problem = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise SettingsError(f"is not valid YAML (indent with spaces only): {problem}") from None


def _parameters(document: Any) -> dict[str, Any]:
    """All nodes share one set of values, so that none can assume what another does not do."""
    if not isinstance(document, dict) or "ros__parameters" not in str(list(_flatten(document))):
        raise SettingsError(
            "is no ROS parameter file: it must start with '/**:' and 'ros__parameters:'."
        )
    values: dict[str, Any] = {}
    for path, value in _flatten(document):
        section, found, key = path.partition(".ros__parameters.")
        if not found:
            raise SettingsError(f"'{path}' is not under a node's 'ros__parameters:'.")
        node = section.replace(".", "/").rpartition("/")[2]
        if node not in ("*", "**", *NODE_NAMES):
            raise SettingsError(f"There is no node '{node}'. {suggest(node, ('/**', *NODE_NAMES))}")
        if value is None:
            raise SettingsError(f"{key} has no value.")
        if (
            not key.startswith(_ROS_OWN)
            and values.setdefault(key, value) is not value
            and values[key] != value
        ):
            raise SettingsError(f"{key} is both {values[key]} and {value}; the nodes must agree.")
    return values


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
