"""Phrases that several outputs share."""

from collections.abc import Iterable

from sse_ros.messages.stamps import SECOND


def listed(names: Iterable[str]) -> str:
    """Sorted, as in `a, b and c`."""
    *most, last = sorted(names) or ['']
    return f'{", ".join(most)} and {last}' if most else last


def counted(count: int, noun: str) -> str:
    return f'1 {noun}' if count == 1 else f'{count} {noun}s'


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the rest alone."""
    return text[:1].upper() + text[1:]


def assumes_healthy(names: Iterable[str], noun: str = 'sensor') -> str:
    """A sentence on the sensors or inputs that nothing checks, or '' if there are none."""
    quoted = [f"'{name}'" for name in names]
    if not quoted:
        return ''
    if len(quoted) == 1:
        return f'Assumes that {noun} {quoted[0]} is healthy; nothing checks it.'
    return f'Assumes that {noun}s {listed(quoted)} are healthy; nothing checks them.'


def span_in_words(start: int, end: int) -> str:
    """Of two times in nanoseconds into the bag."""
    first, last = (f'{max(time, 0) / SECOND:.1f} s' for time in (start, end))
    return f'at {first}' if first == last else f'from {first} to {last}'


def share_in_words(part: float) -> str:
    """A percentage that is never rounded to none or to all."""
    if part < 0.01:
        return 'under 1%'
    if 0.99 < part < 1:
        return 'over 99%'
    return f'{part:.0%}'
