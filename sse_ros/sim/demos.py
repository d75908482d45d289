"""The robots of the demo. Each runs lap after lap, and is attacked in every one."""

from dataclasses import replace
from math import atan2, cos, hypot, sin, tau
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config, shipped_config
from sse_ros.core import analysis
from sse_ros.errors import InputError
from sse_ros.outputs.wording import listed
from sse_ros.sim.linear import MAX_ANGLE, MAX_SECONDS, angle_rows, linear_scenario
from sse_ros.sim.scenarios import Scenario

ROBOTS = {'five_sensors': 'demo', 'vehicle': 'vehicle'}  # and the shipped config of each
JITTER = 0.01  # s, in the arrival of a message
UNKNOWN_THRESHOLD = 20  # noise limits, for a sensor on which no size of attack is always detected


class Demo(NamedTuple):
    config: Config
    scenario: Scenario
    lap: float  # seconds
    story: str

    def check_domain(self, domain: int) -> None:
        if self.config.inputs and not domain:
            raise InputError(
                f'{self.config.inputs[0].topic} is an input, and could drive a real robot in the '
                'default domain; set ROS_DOMAIN_ID to one that no robot uses'
            )


def load_demo(robot: str, config_name: str = '') -> Demo:
    """Of a linear config, if one is named, and otherwise of one of ROBOTS."""
    if robot not in ROBOTS:
        raise InputError(f'robot: found {robot!r}, expected {" or ".join(ROBOTS)}')
    path = find_config(config_name) if config_name else shipped_config(ROBOTS[robot])
    config = load_config(path)
    if not config.vehicle:
        return _linear_demo(config)
    if not path.samefile(shipped_config('vehicle')):
        raise InputError(f'{path}: found a vehicle, expected a linear model; try it with sse drill')
    return _vehicle_demo(config)


def _linear_demo(config: Config) -> Demo:
    """The first max_attacked sensors on which an attack is always detected get a bias."""
    solver = config.solver()
    try:
        threshold = analysis.detectable_attack(solver)
    except analysis.TooLarge:
        threshold = np.full(len(solver.radius), np.inf)
    # It is a 2-norm over the window, so one sample with this bias is enough.
    bias = np.where(np.isfinite(threshold), 2 * threshold, UNKNOWN_THRESHOLD * solver.radius)
    bias = np.where(angle_rows(config), np.minimum(bias, 2 * MAX_ANGLE), bias)
    targets = [sensor for sensor in config.sensors if not sensor.trusted]
    targets.sort(key=lambda sensor: not np.isfinite(threshold[sensor.columns]).any())
    biases = {sensor.name: bias[sensor.columns] for sensor in targets[: config.max_attacked]}
    pace = max(1, config.window * config.dt / 2, 1 / config.rate)  # a slow model needs longer
    start, end, lap = 5 * pace, 12 * pace, 18 * pace

    def attack(name: str, time: float) -> Any:
        return biases.get(name, 0.0) if start <= time % lap < end else 0.0

    scenario = replace(linear_scenario(config, MAX_SECONDS, 0, JITTER), attack=attack)
    story = f'From {start:g} s to {end:g} s, a bias is added to {listed(biases)}.'
    if not biases:
        story = 'None is attacked, as the config trusts them all.'
    return Demo(config, scenario, lap, f"The sensors follow the model's own motion. {story}")


def _vehicle_demo(config: Config) -> Demo:
    start, end, lap, most = 14, 27, 30, np.array([-15, 20])

    def attack(name: str, time: float) -> Any:
        """The fixes are drawn off at 3 m/s, held that far east and north, and let go."""
        if name != 'gnss' or not start <= time % lap < end:
            return 0.0
        return min(3 * (time % lap - start) / hypot(*most), 1) * most

    rates, noise = {'gnss': 5, 'wheels': 20, 'gyro': 50}, {'gnss': 0.4, 'wheels': 0.1, 'gyro': 0.02}
    story = (
        'A robot with one receiver, wheels and a gyro drives a figure of eight.\n'
        f'From {start} s to {end} s, a spoofer drags its fixes up to {hypot(*most):g} m away.'
    )
    return Demo(config, Scenario(_eight, rates, noise, attack), lap, story)


def _eight(time: float) -> list[float]:
    """44 m by 20 m in 30 s: x, y, yaw, speed, yaw rate."""
    rate = tau / 30
    angle = rate * time
    vx, vy = 22 * rate * cos(angle), 20 * rate * cos(2 * angle)
    ax, ay = -22 * rate**2 * sin(angle), -40 * rate**2 * sin(2 * angle)
    speed = hypot(vx, vy)
    return [
        22 * sin(angle),
        10 * sin(2 * angle),
        atan2(vy, vx),
        speed,
        (vx * ay - vy * ax) / speed**2,
    ]
