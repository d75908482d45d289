"""Benchmarks, run as `python -m bench`. docs/performance.md holds their figures."""

from sse_ros.cli.process import one_thread

one_thread()
