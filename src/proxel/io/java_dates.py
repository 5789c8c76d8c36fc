"""The patterns of Java's `SimpleDateFormat`, in which an ARFF file declares its dates."""

import re

_TOKEN = re.compile(r"'(?:[^']|'')*'|([A-Za-z])\1*|.", re.DOTALL)
# What each letter means if it stands once, twice and so on. The last holds for any more.
_DIRECTIVES = {
    "y": ("%Y", "%y", "%Y"),
    "M": ("%m", "%m", "%b", "%B"),
    "d": ("%d",),
    "D": ("%j",),
    "E": ("%a", "%a", "%a", "%A"),
    "H": ("%H",),
    "h": ("%I",),
    "a": ("%p",),
    "m": ("%M",),
    "s": ("%S",),
    "S": ("%f",),
    "z": ("%z",),
    "Z": ("%z",),
    "X": ("%z",),
}


def strptime_format(pattern: str) -> str | None:
    """The same format for `strptime`, or None if it has a field that `strptime` cannot read."""
    parts = []
    for found in _TOKEN.finditer(pattern):
        token = found[0]
        if letter := found[1]:
            if letter not in _DIRECTIVES:
                return None
            directive = _DIRECTIVES[letter][: len(token)][-1]
            if directive in parts:
                return None
            parts.append(directive)
        else:
            if token.startswith("'"):
                token = token[1:-1].replace("''", "'") or "'"
            parts.append(token.replace("%", "%%"))
    return "".join(parts)
