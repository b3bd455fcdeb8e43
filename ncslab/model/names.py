"""What can serve as the name of a plant or of a link."""

import re

from ncslab.errors import InputError, shown
from ncslab.runtime import largest

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def check_name(name: object, owner: str = "plant", example: str = "p1") -> None:
    """Refuse what cannot serve as a name in files, tables and figures."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(
            f"name: a {owner}'s name must be text, such as {example!r}, not {shown(name)}"
        )
    if len(name) > largest.NAME or _UNPRINTABLE.search(name):
        raise InputError(
            f"name: {shown(name)} must be one line of at most {largest.NAME} printable characters"
        )
