"""The package as a whole: its layers, its version and its demo."""

import ast
import re
import subprocess
from pathlib import Path

import pytest

import sse_ros
from sse_ros.cli.entry import command

ROOT = Path(__file__).resolve().parents[1]
BELOW = {
    'core': [],
    'stream': ['core'],
    'forensics': ['core', 'stream'],
    'ros': ['core', 'stream', 'entry'],
}


@pytest.mark.parametrize('layer', BELOW)
def test_imports_point_one_way(layer):
    imported = set()
    for path in (ROOT / 'sse_ros' / layer).glob('*.py'):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= (
                    {node.module}
                    if isinstance(node, ast.ImportFrom)
                    else {a.name for a in node.names}
                )
    ours = {name.split('.')[1] for name in imported if name.startswith('sse_ros.')}
    assert layer in ours and ours <= {layer, *BELOW[layer]}
    assert any(re.match(r'rclpy|\w+_msgs', name) for name in imported) == (layer == 'ros')


def test_one_version():
    assert f'<version>{sse_ros.__version__}<' in (ROOT / 'package.xml').read_text()
    assert f"version='{sse_ros.__version__}'" in (ROOT / 'setup.py').read_text()


def test_the_demo(tmp_path):
    pytest.importorskip('rclpy')
    pytest.importorskip('rosbags')
    line = [*command('demo'), '--out', tmp_path / 'demo']
    result = subprocess.run(line, capture_output=True, text=True, timeout=120, check=True)
    assert re.search(r' 5\.\d s  attacked: gnss_a,gnss_b', result.stdout)
    assert 'Traceback' not in result.stderr
    secure, plain = (float(x) for x in re.findall(r'([\d.]+) m +[\d.]+ m', result.stdout))
    assert secure < 1 < plain and (tmp_path / 'demo' / 'report.html').is_file()
