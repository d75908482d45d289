"""Simulated spoofing and replayed commands must never reach a real robot."""

import os

LOOPBACK = {'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST', 'ROS_STATIC_PEERS': ''}
if os.environ.get('ROS_DISTRO') == 'humble':
    LOOPBACK['ROS_LOCALHOST_ONLY'] = '1'
