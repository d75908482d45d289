"""Settings that keep DDS from seeking other machines. docs/threats.md says what they cannot do."""

import os

LOOPBACK = {
    'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST',
    'ROS_STATIC_PEERS': '',
    'ROS_DISCOVERY_SERVER': '',
}
if os.environ.get('ROS_DISTRO') == 'humble':
    LOOPBACK['ROS_LOCALHOST_ONLY'] = '1'
