"""A replay's result: the headline is one short sentence, and the finding says it in full."""

from collections import Counter
from collections.abc import Sequence

from sse_ros.forensics.findings.describer import Describer
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.coverage import CheckedSpan
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.wording import capitalised, listed, span_in_words

REVIEWS = {'found': 'only hindsight finds', 'withdrawn': 'hindsight withdraws'}

Summary = tuple[str, str]  # the headline and the finding


def of_incidents(incidents: Sequence[Incident], describer: Describer) -> Summary:
    worst, count = max(incidents, key=lambda one: one.gravity), len(incidents)
    headline, sentence = f'{capitalised(describer.in_brief(worst))}.', describer.sentence(worst)
    if count == 1:
        return headline, f'{capitalised(sentence)}.'
    results = Counter(incident.result for incident in incidents)
    parts = [f'{words} {results[result]}' for result, words in REVIEWS.items() if results[result]]
    of_which = f', of which {" and ".join(parts)}' if parts else ''
    finding = f'{count} incidents{of_which}. The most severe: {sentence}.'
    if not worst.is_reversible and any(incident.is_reversible for incident in incidents):
        finding += ' Another can also be read the other way round, and then this one may be wrong.'
    return headline, finding


def of_no_incident(checked: CheckedSpan, bag_length: int, *, warned: bool) -> Summary:
    """It says "throughout" only if everything in the bag was checked."""
    span = part = ''
    if checked.last - checked.first < bag_length:
        span = f' {span_in_words(checked.first, checked.last)}'
        part = f'{span} of {bag_length / SECOND:.1f} s{_causes(checked)}'
    if warned:
        finding = f'No incident in what could be read and checked{part}, but see the warnings.'
        return f'No incident{span}, but see the warnings.', finding
    agreed = 'the sensors agreed with each other and with the model'
    return f'No incident{span}.', f'No incident: {agreed}{part or " throughout"}.'


def _causes(checked: CheckedSpan) -> str:
    sensors = {'began late': checked.began_late, 'ended early': checked.ended_early}
    causes = [f'{listed(names)} {what}' for what, names in sensors.items() if names]
    return f' ({"; ".join(causes)})' if causes else ''
