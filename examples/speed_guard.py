"""Passes commands from cmd_vel_in to cmd_vel, and slows or stops the robot on the verdict.

Run it in the node's namespace: python3 speed_guard.py
From Kilted on, Nav2 sends TwistStamped by default: use that type, and scale `command.twist`.
"""

import time
from contextlib import suppress

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

SLOW = 0.3  # the share of the commanded speed
TIMEOUT = 1.0  # seconds after which a verdict is too old


class SpeedGuard(Node):
    def __init__(self) -> None:
        super().__init__('speed_guard')
        self.share, self.expiry = 0.0, 0.0
        self.publisher = self.create_publisher(Twist, 'cmd_vel', 1)
        self.create_subscription(DiagnosticArray, 'sse/verdict', self.on_verdict, 1)
        self.create_subscription(Twist, 'cmd_vel_in', self.on_command, 1)

    def on_verdict(self, message: DiagnosticArray) -> None:
        report = message.status[0]
        verdict = {pair.key: pair.value for pair in report.values}
        protected = verdict.get('protection', 'full') == 'full'
        if verdict['status'] not in ('ok', 'attacked'):
            self.share = 0.0
        elif report.level == DiagnosticStatus.OK and protected:
            self.share = 1.0
        else:
            self.share = SLOW
        self.expiry = time.monotonic() + TIMEOUT

    def on_command(self, command: Twist) -> None:
        share = self.share if time.monotonic() < self.expiry else 0.0
        command.linear.x *= share
        command.linear.y *= share
        command.angular.z *= share  # so that the robot keeps to the same curve
        self.publisher.publish(command)


if __name__ == '__main__':
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SpeedGuard())
