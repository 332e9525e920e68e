"""Checks the user's remapping rules, which ROS would ignore if they match nothing."""

import logging
import re
from collections.abc import Iterable

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.settings.run import topic_names
from iidob_ros.settings.values import Settings

_NAME = r"(?:~?/)?[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*"
_RULE = re.compile(rf"(?:\w+:)?(?:rostopic://|rosservice://)?({_NAME}):={_NAME}", re.ASCII)


def check_rules(rules: Iterable[str], settings: Settings) -> None:
    """Refuse what is no rule ``[NODE:]FROM:=TO``, and warn of a FROM that is not a topic here."""
    from iidob_ros.nodes.common import topics

    renamed = topic_names(settings)
    usual = [name for key, name in vars(topics).items() if key.isupper() and isinstance(name, str)]
    known = [renamed.get(name, name).lstrip("/") for name in [*usual, "markers", "clock", "arm"]]
    for rule in rules:
        if not (match := _RULE.fullmatch(rule)):
            raise SettingsError(f"'{rule}' is no remapping. Write FROM:=TO, with two topic names.")
        if (name := match[1]).startswith("__"):
            raise SettingsError(
                f"'{rule}': only topics and services can be remapped. Give the run a namespace "
                "to tell its nodes from another's."
            )
        if not any(f"/{name}".endswith(f"/{topic}") for topic in known):
            logging.getLogger("iidob_ros").warning(
                f"The remapping '{rule}' names none of our topics. {suggest(name, known)}"
            )
