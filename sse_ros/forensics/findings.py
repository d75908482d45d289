"""The finding: a replay's result in a sentence or two."""

from collections import Counter
from collections.abc import Sequence

from sse_ros.forensics.coverage import CheckedSpan
from sse_ros.forensics.describer import Describer
from sse_ros.forensics.incidents import Incident
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.wording import capitalised, listed, span_in_words


def most_severe(incidents: Sequence[Incident]) -> Incident:
    return max(incidents, key=lambda incident: incident.gravity)


def of_incidents(incidents: Sequence[Incident], describer: Describer) -> str:
    worst = most_severe(incidents)
    sentence = describer.sentence(worst)
    if len(incidents) == 1:
        return f'{capitalised(sentence)}.'
    finding = f'{len(incidents)} incidents{_reviews(incidents)}. The most severe: {sentence}.'
    if not worst.is_reversible and any(incident.is_reversible for incident in incidents):
        finding += ' Another can also be read the other way round, and then this one may be wrong.'
    return finding


def _reviews(incidents: Sequence[Incident]) -> str:
    results = Counter(incident.review.result for incident in incidents if incident.review)
    parts = []
    if results['found']:
        parts.append(f'only hindsight finds {results["found"]}')
    if results['withdrawn']:
        parts.append(f'hindsight withdraws {results["withdrawn"]}')
    return f', of which {" and ".join(parts)}' if parts else ''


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
