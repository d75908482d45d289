"""A replay says when a vehicle's protection was not full."""

import pytest

pytest.importorskip('rosbags')

from driving import at
from roving import changed, navsat, together
from test_vehicle_clocks import MOTION, TRACK, replayed


def test_the_record_and_the_page_list_the_spans(sse, tmp_path):
    events = together(navsat(changed(TRACK, 10, 20, lambda t, z: None)), *MOTION)
    spans = replayed(sse, tmp_path, [one for one in events if one[0] < at(25)])['protection']
    assert [span['protection'] for span in spans] == ['starting', 'reduced', 'starting']
    first, last = spans[1]['start_in_bag'], spans[1]['end_in_bag']
    assert (first, last) == pytest.approx((13, 20), abs=0.7)  # after the receiver's timeout
    page = (tmp_path / 'out' / 'report.html').read_text()
    assert f'From {first:.1f} s to {last:.1f} s it was reduced' in page
