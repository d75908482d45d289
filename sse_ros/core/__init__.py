"""The estimator's mathematics, on NumPy and SciPy alone."""

from sse_ros.core.model import Model
from sse_ros.core.result import Result
from sse_ros.core.solver import Solver

__all__ = ['Model', 'Result', 'Solver']
