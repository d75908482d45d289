"""A line about each key, for `ros2 param describe`."""

from sse_ros.config import vehicle
from sse_ros.config.config import POSE, TWIST, Config

MEANINGS = {
    'config_file': 'The file that gives each key which is not set otherwise',
    'already_read': 'A config_file whose values are all here, so that a dump does not need it',
    'input_order': "The inputs, in the order of B's columns",
    'dt': 'Seconds between samples',
    'window': 'How many samples are judged together',
    'max_attacked': 'How many sensors may lie at once',
    'epsilon': 'A numerical tolerance, on top of the noise bounds',
    'search': 'How explanations are searched for: guided or paper',
    'time_limit': 'Seconds for one search',
    'rate': 'Estimates per second',
    'sensors.rate': 'Messages per second, for sse check',
    'latency': 'Seconds to wait for late messages',
    'gate': 'Whether cleared messages are republished on ~/trusted/NAME',
    'datum': 'The latitude, longitude and altitude at which east, north and up are 0',
    'states': 'The names of the states',
    'A': 'The matrix A of x(t+1) = A x(t) + B u(t)',
    'B': 'The matrix B of x(t+1) = A x(t) + B u(t)',
    'continuous': 'Whether A and B give dx/dt instead',
    'process_noise': 'The most that one step departs from the model, per state',
    **{part: f'The state that is {part} in ~/odometry' for part in POSE + TWIST},
    'frame_id': 'The frame of the pose in ~/odometry, and of the markers',
    'child_frame_id': 'The frame of the twist in ~/odometry',
    'topic': 'The topic to listen to',
    'type': "The topic's message type",
    'fields': 'The paths of the numbers to read from each message',
    'scale': 'The factor in: value = scale * field + offset',
    'offset': 'The constant in: value = scale * field + offset',
    'stamp': "Where a message's time comes from",
    'stamp_scale': 'Seconds per unit of the field that stamp names',
    'valid': 'Conditions that a message must meet to count',
    'standard_rules': "Whether a standard type's own marks of a missing value are heeded",
    'time_offset': 'Seconds added to the stamp: negative for a sensor that lags',
    'qos': "The subscription's reliability: best_effort or reliable",
    'C': 'What each field reads of the states, a row each',
    'noise_bound': "The 2-norm of each field's noise over the window",
    'sample_noise': 'The most that one sample of each field is off',
    'trusted': 'Whether the sensor is assumed honest, and so never named',
    'angle': 'Whether each field is in radians and wraps',
    'timeout': 'Seconds for which a message of this input holds',
    'idle': 'The value of this input while no message holds',
}


def meaning(key: str, config: Config | None) -> str:
    """'' for a key that is unknown. With no config, a key of both models is the linear one's."""
    head, last = key.partition('.')[0], key.rpartition('.')[2]
    usual = MEANINGS.get(f'{head}.{last}') or MEANINGS.get(last, '')
    own = vehicle.MEANINGS.get(last, '') if head in ('vehicle', 'sensors') else ''
    return (own or usual) if config and config.vehicle else (usual or own)
