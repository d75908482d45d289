"""The node. Only this folder imports rclpy.

node.py and lifecycle.py configure an estimator from parameters.py. main_loop.py then hands it the
inputs/ and the time, and its estimates to the outputs/. demo/ and replay/ are other programs.
"""
