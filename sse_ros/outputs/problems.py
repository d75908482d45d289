"""What was wrong with a message, in words."""

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.message_faults import Cause, Problem

PHRASES = {
    Cause.UNDECODABLE: 'messages cannot be decoded',
    Cause.NO_VALUE: '{detail}',
    Cause.ZERO_STAMP: 'stamps are zero',
    Cause.REPEATED_STAMP: 'stamps repeat',
    Cause.STAMP_AHEAD: 'stamps are {up_to}{seconds:.2f} s ahead of the clock',
    Cause.STAMP_BEHIND: 'stamps are {up_to}{seconds:.2f} s behind the clock',
    Cause.LATE: 'messages come {up_to}{seconds:.2f} s after their stamps',
    Cause.FAR_FROM_DATUM: 'fixes are {up_to}{kilometres:,.0f} km from the datum',
    Cause.OTHER: 'messages have other faults',
}
# Those that work both in the node and in a replay.
REMEDIES = {
    Cause.ZERO_STAMP: 'set stamp: receive',
    Cause.FAR_FROM_DATUM: 'if they are right, set datum near them',
}


def problem_in_words(problem: Problem, *, up_to: bool = False) -> str:
    """`up_to` if it is the worst of several sizes."""
    return PHRASES[problem.cause].format(
        detail=problem.detail,
        up_to='up to ' if up_to else '',
        seconds=abs(problem.size) / SECOND,
        kilometres=problem.size / 1e3,
    )
