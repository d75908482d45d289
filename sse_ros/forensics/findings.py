"""The finding: a replay's result in a sentence or two."""

from collections.abc import Sequence

from sse_ros.forensics.coverage import CheckedSpan
from sse_ros.forensics.describer import Describer
from sse_ros.forensics.incidents import Incident
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.wording import capitalised, listed, span_in_words


def most_severe(incidents: Sequence[Incident]) -> Incident:
    return max(incidents, key=lambda incident: incident.gravity)


def of_incidents(incidents: Sequence[Incident], describer: Describer) -> str:
    sentence = describer.sentence(most_severe(incidents))
    if len(incidents) == 1:
        return f'{capitalised(sentence)}.'
    return f'{len(incidents)} incidents. The most severe: {sentence}.'


def of_no_incident(checked: CheckedSpan, bag_length: int, *, warned: bool) -> str:
    """It says "throughout" only if everything in the bag was checked."""
    part = _part_in_words(checked, bag_length)
    if warned:
        return f'No incident in what could be read and checked{part}, but see the warnings.'
    when = part or ' throughout'
    return f'No incident: the sensors agreed with each other and with the model{when}.'


def _part_in_words(checked: CheckedSpan, bag_length: int) -> str:
    if checked.last - checked.first >= bag_length:
        return ''
    span = f' {span_in_words(checked.first, checked.last)} of {bag_length / SECOND:.1f} s'
    causes = []
    if checked.began_late:
        causes.append(f'{listed(checked.began_late)} began late')
    if checked.ended_early:
        causes.append(f'{listed(checked.ended_early)} ended early')
    return f'{span} ({"; ".join(causes)})' if causes else span
