"""A state file of version 1, rewritten as version 2."""

from typing import Any

from sse_ros.errors import InputError
from sse_ros.saved_state.records import MAX_NUMBER
from sse_ros.vehicle.detection.copies import NONE

NEVER = -MAX_NUMBER
FLAGS = ('began_in_place', 'has_turned', 'needs_person')  # of an alarm


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    try:
        receivers = {name: _receiver(own) for name, own in document['receivers'].items()}
    except (LookupError, TypeError, AttributeError, OverflowError):
        raise InputError('receivers: expected all the values of version 1') from None
    return document | {'receivers': receivers, 'is_parked': document.get('speed') == 0}


def _receiver(own: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had a second clock, which stood still under jamming, and no distance rolled."""
    behind = own['time'] - own['clock']
    has_moved = own['parked_for'] < own['clock'] - 1

    def anchor(old: dict[str, Any]) -> dict[str, Any]:
        return old | {'is_confirmed': has_moved}

    def serial(index: int | None) -> int:
        return NONE if index is None else index

    rolled, alarm = own['driven'] * has_moved, own['alarm']
    if alarm:
        times = {key: alarm[key] + behind for key in ('raised', 'confirmed')}
        alarm = alarm | times | dict.fromkeys(FLAGS, False)
        alarm |= {'steady_since': times['raised'], 'steady_from': rolled}
    references = {
        'copied': NEVER,
        'gap_ended': NEVER if own['gyro_gap_ended'] is None else own['gyro_gap_ended'],
        'before_gap': own['bound_before_gap'],
        'former': serial(own['former']),
        'former_since': own['former_since'],
        'doubt': 0.0,
    }
    hypotheses = sorted(own['hypotheses'], key=lambda one: one['cost'])
    for one in hypotheses:
        one |= {'born': one['born'] + behind, 'origin': serial(one['origin']), 'carried': [0, 0]}
        one['kind'] = 'recovery' if one['kind'] == 'fade' else one['kind']
    copies = [
        one | {'serial': index, 'anchor': anchor(one['anchor']), 'is_tested': False}
        for index, one in enumerate(own['copies'])
    ]
    return own | {
        'rolled': rolled,
        'fix': own['fix']['place'],
        'fix_time': own['fix']['time'],
        'anchor': anchor(own['anchor']),
        'references': references,
        'alarm': alarm,
        'hypotheses': hypotheses,
        'copies': copies,
    }
