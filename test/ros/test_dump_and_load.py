"""The parameters, written as `ros2 param dump` writes them, and sent as `load` sends them."""

from functools import reduce
from math import inf

import pytest
import yaml

pytest.importorskip('rclpy')

from driving import POINT, rig
from live import ROVER
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy import parameter

from sse_ros.config import linear, vehicle
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import SHARED, load_config, parse_config
from sse_ros.config.meanings import meaning

# All that the tools mangle: the name y, 1e-05, inputs that are not in sorted order.
AWKWARD = rig(
    model__states=['x', 'y'],
    model__B='1 2; 3 4',
    model__process_noise=[1e-5, 0.1],
    epsilon=1e-5,
    odometry__y='y',
    **{
        f'inputs__{name}__{key}': value
        for name in ('throttle', 'brake')
        for key, value in {'topic': f'/{name}', 'type': POINT, 'fields': ['point.x']}.items()
    },
)


def dump(live, path):
    tree, parameters = {}, live.parameters()
    for name, value in parameters.items():
        *parents, last = name.split('.')
        reduce(lambda branch, key: branch.setdefault(key, {}), parents, tree)[last] = value
    path.write_text(yaml.dump({f'{live.namespace}/sse': {'ros__parameters': tree}}))
    return parameters


def refusals(live, path):
    if not (read := getattr(parameter, 'parameter_dict_from_yaml_file', None)):
        pytest.skip("Humble's rclpy does not have the reader that `ros2 param load` uses")
    nodes = [key for key in yaml.safe_load(path.read_text()) if key != '/**']
    request = SetParameters.Request(parameters=list(read(str(path), True, nodes).values()))
    results = live.call('sse/set_parameters', SetParameters, request).results
    return [result.reason for result in results if not result.successful]


def round_trip(live, folder, config, changes):
    """Starts from a file, makes changes, and checks the dump by each route. Returns its config."""
    (original := folder / 'robot.yaml').write_text(as_yaml(config))
    live.start(None, '-p', f'config_file:={original}')
    first = dump(live, folder / 'first.yaml')
    assert not refusals(live, folder / 'first.yaml') + refusals(live, original)
    assert live.parameters() == first and 'changed' not in live.log

    assert all(live.put(name, value).successful for name, value in changes.items())
    second = dump(live, path := folder / 'second.yaml')
    assert changes.items() <= second.items()
    request = DescribeParameters.Request(names=list(second))
    described = live.call('sse/describe_parameters', DescribeParameters, request).descriptors
    assert all(descriptor.description for descriptor in described)

    original.unlink()  # a dump stands alone
    for route in (['--params-file', str(path)], ['-p', f'config_file:={path}']):
        live.restart(*route)
        assert not refusals(live, path) and 'changed' not in live.log
        assert live.parameters() == second
    return load_config(path)


def test_a_linear_model(live, tmp_path):
    changes = {'sensors.a.sample_noise': [0.5], 'sensors.b.trusted': True, 'max_attacked': 1}
    config = round_trip(live, tmp_path, AWKWARD, changes)
    assert [source.name for source in config.inputs] == ['throttle', 'brake']
    assert config.model.B.tolist() == [[1, 2], [3, 4]] and config.states == ['x', 'y']
    assert (config.sensors[0].sample_noise, config.sensors[0].noise_bound) == ([0.5], None)

    assert not refusals(live, tmp_path / 'first.yaml')  # and back again
    assert 'sensors.a.sample_noise' not in live.parameters()
    assert 'max_attacked changed from 1 to 2' in live.log
    assert live.put('latency', 0.1).successful and not live.put('latency', 0.2).successful
    assert not live.put('config_file', 'car').successful


def test_a_vehicle(live, tmp_path):
    changes = {'vehicle.max_coast': '.inf', 'vehicle.memory': 60.0, 'sensors.gyro.trusted': False}
    changes['sensors.gnss.threshold'] = [5.0, 6.0, 7.0, 8.0]
    config = round_trip(live, tmp_path, ROVER | {'vehicle.bias_drift': 1e-5}, changes)
    found = config.vehicle
    assert (found.max_coast, found.memory, found.bias_drift) == (inf, 60, 1e-5)
    assert found.parts[0].threshold == (5, 6, 7, 8) and not found.parts[1].trusted
    assert {'vehicle.min_lie': 4, 'window': 10}.items() <= live.parameters().items()  # by default
    assert 'sensors.gnss.lever: not a parameter' in live.put('sensors.gnss.lever', [1, 0]).reason
    assert 'unknown key for the role speed' in live.put('sensors.wheels.wander', 1).reason
    assert not refusals(live, tmp_path / 'first.yaml')
    assert 'vehicle.max_coast changed from .inf to 240.0' in live.log


def test_a_word_with_two_meanings_is_described_by_its_place():
    rover = parse_config(ROVER)
    assert 'silent' in meaning('sensors.gnss.timeout', rover)
    assert 'holds' in meaning('inputs.command.timeout', None)
    assert meaning('rate', rover) != meaning('sensors.a.rate', None)


@pytest.mark.parametrize('kind', [linear, vehicle])
def test_every_key_has_a_description(kind):
    keys = [*SHARED, *(f'{head}.{key}' for head, group in kind.KNOWN.items() for key in group)]
    assert not [key for key in keys if not meaning(key, None)]
