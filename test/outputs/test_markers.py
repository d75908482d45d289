"""What RViz is given to draw of a vehicle."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import yaml
from driving import KIT, between, describe, drive, simulate

from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config
from sse_ros.outputs import markers
from sse_ros.sim.demos import load_demo
from sse_ros.stream.estimator import Estimator

CONFIGS = Path(__file__).parents[2] / 'config'


@pytest.fixture(scope='module')
def estimates():
    config = load_config(shipped_config('vehicle'))
    events = simulate(config, load_demo('vehicle').scenario, 25)
    return list(drive(Estimator(config, describe), events))


def shown(estimate):
    return {(m.ns, m.id): m for m in markers.Markers(KIT, estimate.config).of(estimate).markers}


def place(point):
    return complex(point.x, point.y)


def test_both_errors_are_outlines_with_their_figures(estimates):
    estimate = estimates[-1]
    picture, P = shown(estimate), estimate.pose.covariance
    texts = [marker.text for marker in picture.values()]
    for group, name, metres in [
        ('usual_error', 'usual error', (P[0, 0] + P[1, 1]) ** 0.5),
        ('bound', 'error bound', estimate.result.error_bound[0]),
    ]:
        outline = picture[group, 0]
        assert outline.type == markers.LINE_STRIP and outline.pose == picture['estimate', 0].pose
        assert np.abs([place(point) for point in outline.points]) == pytest.approx(metres)
        assert f'{name} {metres:.3g} m' in texts


def test_the_verdict_is_the_largest_text_in_the_colour_of_its_level(estimates):
    lost = replace(estimates[-1].result, status='no_data', state=None, attacked=())
    for estimate, words, colour in [
        (between(estimates, 12, 13)[0], 'no attack seen', markers.GREEN),
        (estimates[-1], 'attacked: gnss', markers.ORANGE),
        (replace(estimates[-1], result=lost), 'no estimate: no data', markers.RED),
    ]:
        texts = [marker for marker in shown(estimate).values() if marker.text]
        largest = max(texts, key=lambda marker: marker.scale.z)
        assert largest.text == words
        assert (largest.color.r, largest.color.g, largest.color.b) == pytest.approx(colour)


def test_no_arrow_is_drawn_while_the_heading_is_unknown(estimates):
    located = [estimate for estimate in estimates[:40] if np.isfinite(estimate.state[0])]
    drawn = {(e.pose.has_heading, ('heading', 0) in shown(e)) for e in located}
    assert drawn == {(False, False), (True, True)}


def test_texts_are_in_the_shipped_view_and_do_not_overlap(estimates):
    view = yaml.safe_load((CONFIGS / 'sse.rviz').read_text())
    scale = view['Visualization Manager']['Views']['Current']['Scale']
    window = view['Window Geometry']
    wordy = replace(estimates[-1], pose=estimates[-1].pose._replace(notes=['a long note ' * 30]))
    picture, boxes = shown(wordy), []
    for marker in filter(lambda marker: marker.text, picture.values()):
        middle = scale * (place(marker.pose.position) - place(picture['estimate', 0].pose.position))
        half = scale * marker.scale.z * complex(len(marker.text) / 2, 1) / 2
        assert abs(middle.real) + half.real < window['Width'] / 2
        assert abs(middle.imag) + half.imag < window['Height'] / 2 - 50  # less the menus
        boxes.append((middle, half))
    for (one, half), (other, other_half) in combinations(boxes, 2):
        apart, needed = one - other, half + other_half
        assert abs(apart.real) > needed.real or abs(apart.imag) > needed.imag
