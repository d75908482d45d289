"""A verdict's words and level, where the model adds to the search's result."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, estimator_for, rig, steady

from sse_ros.outputs.verdict import ERROR, OK, WARN, verdict_report
from sse_ros.stream.estimate import Pose


@pytest.mark.parametrize(
    ('result', 'notes', 'unjudged', 'level', 'message'),
    [
        ({}, [], [], OK, 'no attack seen'),
        ({}, ['a was taken back'], [], WARN, 'no attack seen; a was taken back'),
        ({}, [], [1, 2], WARN, 'no attack seen; unjudged: b,c'),
        ({'status': 'no_data'}, [], [], WARN, 'no data'),
        ({'status': 'no_data', 'state': None}, [], [], ERROR, 'no estimate: no data'),
        ({'status': 'inconsistent'}, [], [1], WARN, 'more than 2 of the sensors are attacked'),
    ],
)
def test_a_vehicle_is_ok_only_with_nothing_to_add(result, notes, unjudged, level, message):
    *_, estimate = drive(estimator_for(rig()), steady(1))
    pose = Pose(np.eye(2), None, {}, notes, frozenset(unjudged), 'full', has_heading=True)
    estimate = replace(estimate, result=replace(estimate.result, **result), pose=pose)
    report = verdict_report(estimate, 'sse')
    assert report.level == level and report.message.startswith(message)


def test_trust_is_named():
    *_, estimate = drive(estimator_for(rig(sensors__a__trusted=True)), steady(1))
    assert verdict_report(estimate, 'sse')[::2][:2] == (OK, 'no attack seen; assumed healthy: a')
