"""A line about each key, for `ros2 param describe` and for the comments of a written config."""

from sse_ros.config.config import POSE, TWIST, Config

MEANINGS = {
    'config_file': 'The file that gives each key which is not set otherwise',
    'already_read': 'A config_file whose values are all here, so that a dump does not need it',
    'input_order': "The inputs, in the order of B's columns",
    'dt': 'Seconds between samples',
    'window': 'How many samples are checked together',
    'max_attacked': 'How many sensors may be attacked or faulty at once',
    'epsilon': 'A numerical tolerance, on top of the noise bounds',
    'search': 'How the attacked sensors are searched for: guided or paper',
    'time_limit': 'The most seconds that one search may take',
    'rate': 'Estimates per second',
    'sensors.rate': 'Messages per second, for sse check',
    'latency': 'Seconds to wait for late messages',
    'gate': 'Whether messages that pass the check are republished on ~/trusted/NAME',
    'publish_tf': 'Whether map -> odom is broadcast on /tf, and /fromLL is offered',
    'odom_frame_id': "The frame of the robot's odometry in tf",
    'transform_tolerance': 'Seconds by which map -> odom is stamped ahead of its estimate',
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
    'standard_rules': 'Whether to skip values that a standard message marks as missing',
    'time_offset': 'Seconds added to the stamp: negative for a sensor that lags',
    'qos': "The subscription's reliability: best_effort or reliable",
    'C': 'The matrix C of y = C x, with a row for each field',
    'noise_bound': "The largest 2-norm of each field's noise over the window",
    'sample_noise': 'The largest error of one sample of each field',
    'trusted': 'Whether the sensor is assumed healthy, and so never flagged',
    'angle': 'Whether each field is in radians and wraps',
    'timeout': 'Seconds for which a message of this input holds',
    'idle': 'The value of this input while no message holds',
}
OF_A_VEHICLE = {
    'max_speed': "The vehicle's top speed, m/s. A fix that would need more is rejected",
    'memory': 'Seconds of dead reckoning that each fix is compared with',
    'min_lie': 'The smallest error of a fix that is flagged, m',
    'max_coast': 'Seconds after which a flagged receiver that follows the motion is accepted again',
    'slip': "Dead reckoning's error, m per √m driven",
    'turn_noise': "The heading's error, rad per √rad turned",
    'scale_error': 'How far the scales of speed and yaw rate may be off at the start',
    'scale_drift': "How fast the speed's scale changes, per √s",
    'gyro_bias': "How far the gyro's bias may be off at the start, rad/s",
    'bias_drift': 'How fast that bias changes, rad/s per √s',
    'role': 'What the sensor measures',
    'trusted': 'Whether it is assumed healthy, and never flagged',
    'timeout': 'Seconds without a message after which it is silent',
    'noise': 'Standard deviation of one fix, or of a mean over a second',
    'tolerance': 'How far it may differ from the other motion sensors',
    'geodetic': 'Whether the fields are latitude and longitude',
    'lever': 'Where it is mounted, m forward and left of the point that the vehicle turns about',
    'signed': 'Whether it reads negative in reverse',
    'wander': 'Standard deviation of its slow error',
    'wander_time': 'Seconds for which that error lasts',
    'jitter': 'Standard deviation of the time of a fix, s',
    'leap': 'Standard deviation of its sudden steps, m',
    'threshold': 'Standard deviations for a jump, a fast drift, a slow drift and the error bound',
    'reported_noise': 'A fix whose covariance reports more than this many metres gets less weight',
}


def meaning(key: str, config: Config | None) -> str:
    """'' for a key that is unknown. With no config, a key of both models is the linear one's."""
    head, last = key.partition('.')[0], key.rpartition('.')[2]
    usual = MEANINGS.get(f'{head}.{last}') or MEANINGS.get(last, '')
    own = OF_A_VEHICLE.get(last, '') if head in ('vehicle', 'sensors') else ''
    return (own or usual) if config and config.vehicle else (usual or own)
