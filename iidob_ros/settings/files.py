"""Read and write config files, which are ordinary ROS parameter files."""

from codecs import BOM_UTF8
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.settings.shipped import config_folder
from iidob_ros.settings.text.lookalikes import lookalike_around, with_lookalike
from iidob_ros.settings.text.sections import UNSET, merge, read_sections, run_values
from iidob_ros.settings.text.yaml_text import config_text
from iidob_ros.settings.values import Settings, declaration

MAX_BYTES = 1 << 20
MAX_DEPTH = 16

_FastLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def load_settings(
    config: str | Path, overrides: Iterable[str] = (), namespace: str | None = None
) -> Settings:
    """The settings of a file, or of a shipped config by name, with ``KEY=VALUE`` overrides.

    ``namespace`` chooses among the robots of a file that has sections for several.
    """
    path, text, overrides = find_config(config), "", list(overrides)
    try:
        values = run_values(read_sections(_parse(text := _text(path))), namespace)
        settings = _without_lookalikes(Settings(values, path.absolute().parent), values)
    except SettingsError as error:
        raise SettingsError(f"{path}: {with_lookalike(str(error), text)}") from None
    try:
        changes = dict(parse_override(override) for override in overrides)
        return _without_lookalikes(settings.changed(changes), changes)
    except SettingsError as error:
        raise SettingsError(with_lookalike(str(error), "\n".join(overrides), "--set")) from None


def require_agreement(path: Path, namespace: str) -> None:
    """Refuse a file from which ROS would give the nodes of ``namespace`` unlike shared values."""
    try:
        sections = read_sections(_parse(_text(path)))
    except SettingsError:
        return  # ROS has read it, so its form is not ours to refuse.
    try:
        merge([section for section in sections if section.is_ours and section.covers(namespace)])
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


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
        return key, None if text == UNSET else _parse(text)
    except SettingsError as error:
        raise SettingsError(f"--set {key}: {error}") from None


def dump_settings(settings: Settings) -> str:
    """The given values as a file that both `load_settings` and ROS read."""
    return config_text(settings.given, nested=False)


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
# A key without a value is a slip, but one that says null is unset on purpose.
_Loader.add_constructor(
    "tag:yaml.org,2002:null", lambda _, node: UNSET if node.value == UNSET else None
)


def _without_lookalikes(settings: Settings, typed: dict[str, Any]) -> Settings:
    """In a name, one would lead to an error about a name that looks right."""
    for key, value in typed.items():
        if declaration(key).kind in ("text", "texts", "path"):
            for text in value if isinstance(value, list) else [value]:
                if cause := lookalike_around(str(text)):
                    raise SettingsError(f"{key} has {cause}")
    return settings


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
        text = data.removeprefix(BOM_UTF8).decode("ascii", "replace")
        line = _first_damaged_line(text) if encoding == "utf-8-sig" else None
        if line == 0:
            return text
        line = line or data.count(b"\n", 0, error.start) + 1
        raise SettingsError(
            f"line {line} is not {error.encoding}. Save the file as UTF-8."
        ) from None


def _first_damaged_line(text: str) -> int | None:
    """The line of the first replacement character outside a comment: 0 if none, None if unknown.

    The code page of a file cannot be told, but neither does it matter in a comment.
    """
    try:
        for token in yaml.scan(text, _FastLoader):
            if "\N{REPLACEMENT CHARACTER}" in str(getattr(token, "value", "")):
                return int(token.start_mark.line) + 1
    except yaml.YAMLError:
        return None
    return 0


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
