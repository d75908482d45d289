import json

import pytest
from driving import rig, write_bag

from sse_ros.config.document import as_yaml


@pytest.fixture
def replay(sse, tmp_path):
    """Replays events, or a bag, with `rig`. Returns the status, the errors and incidents.json."""
    pytest.importorskip('rosbags')

    def run(bag, *arguments, config=None, **changes):
        bag = write_bag(tmp_path / 'bag', bag) if isinstance(bag, list) else bag
        (tmp_path / 'rig.yaml').write_text(as_yaml(config or rig(**changes)), encoding='utf-8')
        status, _, errors = sse(
            'replay', bag, '--config', tmp_path / 'rig.yaml', '--out', tmp_path / 'out', *arguments
        )
        path = tmp_path / 'out' / 'incidents.json'
        return status, errors, json.loads(path.read_text()) if path.exists() else None

    return run
