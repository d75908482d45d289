"""What a topic's type and names say of where its numbers come from."""

import re
from collections.abc import Collection, Sequence
from enum import Enum, auto


class Origin(Enum):
    SENSOR = auto()  # measures the motion by itself
    ODOMETRY = auto()  # is added up from the vehicle's own sensors
    UNKNOWN = auto()
    FILTER = auto()  # such as an autopilot's or an INS's, which may take in the fixes
    RECEIVER = auto()


def words_in(name: str) -> set[str]:
    return set(re.findall('[a-z]+', name.lower()))


COMMANDS = words_in('cmd command commands setpoint target desired goal teleop joy sse')
FILTERS = words_in(
    'filter filtered fused fusion ekf ukf estimate estimated estimator global local localization '
    'localisation ins inspva inspvax insnavgeod geopose reference truth groundtruth gt'
)
# These publish raw sensors too, but only under a name that says so.
AUTOPILOTS_AND_INS = words_in(
    'mavros mavlink ardupilot ap px fmu dji autopilot sbg vectornav xsens microstrain oxts '
    'applanix fixposition adnav'
)
RECEIVERS = words_in(
    'gps gnss navsat rtk nmea fix pvt navpvt cog sog course groundspeed ublox ubx novatel '
    'septentrio swiftnav piksi trimble'
)
# Odometry that does not come from the wheels, and so can check them.
NOT_WHEELS = words_in('lidar laser scan icp visual vio vo camera zed flow radar dvl')
SENSORS = NOT_WHEELS | words_in(
    'wheel wheels encoder encoders tick ticks odo esc vesc rpm gyro gyroscope steer steering'
)

# The last part of a name that has one of these words decides, as in /mavros/wheel_odometry/odom.
DECISIVE = (
    (Origin.RECEIVER, RECEIVERS),
    (Origin.FILTER, FILTERS),
    (Origin.SENSOR, SENSORS),
    (Origin.FILTER, AUTOPILOTS_AND_INS),
)
# These count only where none of those stands: /mavros/global_position/compass_hdg is a filter's.
HINTS = (
    (Origin.SENSOR, words_in('obd can motor controller raw unfiltered compass mag magnetic log')),
    (Origin.SENSOR, words_in('left right front rear lwheel rwheel')),
    (Origin.ODOMETRY, words_in('odom odometry base chassis vehicle')),
)


def own_parts(topic: str, topics: Collection[str]) -> list[str]:
    """Less a namespace that all the topics share. That is the robot's, unless it is a driver's."""
    first, *rest = topic.strip('/').split('/')
    is_shared = len(set(topics)) > 2 and all(f'/{first}/' in f'/{other}' for other in topics)
    return rest if is_shared and not words_in(first) & AUTOPILOTS_AND_INS else [first, *rest]


def origin_by_name(parts: Sequence[str], kind: str, field: str, role: str) -> tuple[Origin, str]:
    """And the word that says so. `kind` is the message's type."""
    if kind.endswith('/JointState') or (kind.endswith('/Imu') and role == 'yaw_rate'):
        return Origin.SENSOR, ''
    names = [words_in(name) for name in (field, *reversed(parts), kind.partition('/')[0])]
    for words in names:
        for origin, known in DECISIVE:
            if words & known:
                return origin, min(words & known)
    words = set.union(*names)
    # An IMU measures a yaw rate. Only the fixes can give it a speed, as in /imu/odometry.
    if 'imu' in words and role != 'heading':
        return Origin.SENSOR if role == 'yaw_rate' else Origin.FILTER, 'imu'
    for origin, known in HINTS:
        if words & known:
            return origin, min(words & known)
    return Origin.UNKNOWN, ''
