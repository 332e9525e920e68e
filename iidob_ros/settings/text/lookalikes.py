"""Characters that web pages and word processors put in place of YAML's own."""

import re
import unicodedata

#: Each is followed by what to type instead.
_LOOKALIKES = {
    "\u00a0\u2000-\u200a\u202f\u205f\u3000": "a plain space",
    "\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff": "nothing",
    "\u2018-\u201f\u00ab\u00bb": "a straight quote",
    "\u2010-\u2015\u2212": "a plain minus sign",
    "\uff01-\uff5e\u3001": "its ASCII form",
}
_ANY = f"[{''.join(_LOOKALIKES)}]"
_QUOTED_OR_COMMENT = re.compile(r"""(?<![^\s\[{,])("(\\.|[^"\\])*"|'[^']*')|(?<![^ \t])#.*""")


def with_lookalike(error: str, text: str, line_name: str = "line") -> str:
    """``error``, after the first lookalike in ``text`` that is neither quoted nor in a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        bare = _QUOTED_OR_COMMENT.sub(lambda match: " " * len(match[0]), line)
        if found := re.search(_ANY, bare):
            cause = _described(found[0])
            place = f"{line_name} {number}, column {found.start() + 1}, has {cause}"
            return place if cause in error else f"{place}\n({error})"
    return error


def lookalike_around(value: str) -> str:
    """The one at an end of a text value, where YAML takes it for a part of the text; or ""."""
    found = re.search(f"^{_ANY}|{_ANY}(?=$|#)", value)
    return _described(found[0]) if found else ""


def _described(character: str) -> str:
    remedy = next(text for kind, text in _LOOKALIKES.items() if re.match(f"[{kind}]", character))
    name = unicodedata.name(character).lower()
    return f"a {name} (U+{ord(character):04X}), as pasted text often does. Type {remedy} there."
