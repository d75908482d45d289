"""The programs: their entry points, arguments and printing."""

from sse_ros.cli.arguments import main

__all__ = ['main']
