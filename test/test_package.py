"""The package as a whole: its version and its demo."""

import re
import subprocess
from pathlib import Path

import pytest

import sse_ros
from sse_ros.cli.process import command

ROOT = Path(__file__).resolve().parents[1]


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
