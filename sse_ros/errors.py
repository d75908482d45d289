"""The one error that users' input can cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. Its text is one line that names the cause; the programs print it and exit 2."""

    def __str__(self) -> str:
        return ' '.join(super().__str__().split())


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the known names nearest to a wrong one."""
    known = list(known)
    if near := get_close_matches(name, known, n=3):
        return f'did you mean {" or ".join(near)}?'
    more = ', ...' if len(known) > 12 else ''
    return f'expected one of {", ".join(known[:12])}{more}' if known else 'there are none'
