import os
from pathlib import Path

import pytest

os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope='session')
def data():
    """The folder of public data: $SSE_DATA, or shared/data beside the checkout."""
    folder = Path(os.environ.get('SSE_DATA', ROOT.parent / 'shared' / 'data'))
    if not folder.is_dir():
        pytest.skip(f'no public data at {folder}; set SSE_DATA')
    return folder
