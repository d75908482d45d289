"""A linear config as someone writes it who has the paper's matrices in hand."""

import numpy as np
import pytest
from driving import rig
from scipy.io import savemat

from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config, parse_config
from sse_ros.errors import InputError

C = np.array([[1, 0], [0.5, 2], [0, -1.5], [3, 4]])


def whole(**changes):
    values = {key: value for key, value in rig('abc').items() if not key.endswith('.C')}
    values |= {'model.C': '1 0; .5 2; 0 -1.5; 3 4', 'sensors.a.rows': 2, 'sensors.c.rows': [1]}
    values |= {'sensors.b.fields': ['point.x', 'point.y'], 'sensors.b.rows': [3, 0]}
    return values | {key.replace('__', '.'): value for key, value in changes.items()}


@pytest.mark.parametrize(
    'form',
    [C.tolist(), repr(C), str(C), C.ravel().tolist(), 'C.csv', 'C.npy', 'both.mat'],
)
def test_in_every_form_of_a_matrix(tmp_path, form):
    np.savetxt(tmp_path / 'C.csv', C, delimiter=',')
    np.save(tmp_path / 'C.npy', C)
    savemat(tmp_path / 'both.mat', {'A': np.eye(2), 'C': C})
    config = parse_config(whole(model__C=form), [tmp_path])
    assert config.model.C.tolist() == C[[2, 3, 0, 1]].tolist()
    assert config.model.sensors == ((0,), (1, 2), (3,))
    (tmp_path / 'saved.yaml').write_text(as_yaml(config.parameters))
    assert load_config(tmp_path / 'saved.yaml').parameters == config.parameters


@pytest.mark.parametrize(
    'rows', ['[0,3]', '[0, 3]', '0 3', '0, 3', '\n          - 0\n          - 3']
)
def test_rows_are_never_a_decimal_comma(tmp_path, rows):
    (tmp_path / 'a.yaml').write_text(as_yaml(whole()).replace('[3, 0]', rows))
    assert load_config(tmp_path / 'a.yaml').sensors[1].C.tolist() == C[[0, 3]].tolist()


def test_sensors_may_share_a_row_or_have_their_own():
    changes = whole(model__C='1 0; 0 1', sensors__a__rows=0, sensors__b__rows=[0, 1])
    config = parse_config(changes | {'sensors.c.rows': None, 'sensors.c.C': '7 8'})
    assert config.model.C.tolist() == [[1, 0], [1, 0], [0, 1], [7, 8]]


@pytest.mark.parametrize(
    ('changes', 'cause'),
    [
        ({'sensors__b__rows': [3, 4]}, 'no sensor with row 0 in its rows.*counted from 0'),
        ({'sensors__a__rows': 1}, 'no sensor with row 2'),
        ({'sensors__a__rows': None}, 'sensors.a.rows: found nothing'),
        ({'sensors__a__rows': -1}, 'sensors.a.rows: found -1'),
        ({'sensors__a__rows': [2, 1]}, r'one whole number for each field \(1\)'),
        ({'sensors__a__C': '1 0'}, 'sensors.a: found C and rows'),
        ({'model__C': None}, 'sensors.a: found rows and no model.C'),
        ({'model__C': C.T.tolist()}, "model.C: found 2x4, expected 4x2, by the sensors' rows"),
        ({'model__C': [[0, 1], *C.tolist()]}, 'found 5x2, expected 4x2'),  # pandas's header
        ({'A': 1, 'C': 1, 'T': 1}, 'write model.A for A, model.C for C, window for T$'),
        ({'s': 1}, 'write max_attacked for s$'),
        ({'model__T': 1}, 'write window for model.T$'),
        ({'w': 1}, 'write sensors.NAME.noise_bound for w$'),
        ({'sensors__b__w': 1}, 'write sensors.b.noise_bound for sensors.b.w$'),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(whole(**changes))
