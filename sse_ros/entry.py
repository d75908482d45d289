"""Entry points of the ROS programs. They choose BLAS's thread count before NumPy loads."""

import os


def one_thread() -> None:
    """Matrices this small gain nothing from threads, which spin and cost whole cores."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')
