"""The drill imports this from here."""

from sse_ros.vehicle_setup.fit.clean_run import credulous

__all__ = ['credulous']
