"""The one exception that means "the input is wrong", as opposed to "the program is"."""

import difflib
from collections.abc import Collection


class InputError(ValueError):
    """Bad data, parameters or settings. The message names the cause and the remedy."""


def require_known(name: object, known: Collection[str], what: str) -> None:
    """Refuse a name that is not in `known`, suggesting the nearest one."""
    if isinstance(name, str) and name in known:
        return
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}.")
