"""The package as a whole: its version, its programs, and what installing it needs."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sse_ros
from sse_ros.cli.arguments import COMMANDS
from sse_ros.cli.process import command, remedy

ROOT = Path(__file__).resolve().parents[1]


def test_one_version():
    assert f'<version>{sse_ros.__version__}<' in (ROOT / 'package.xml').read_text()
    assert 'version = attr: sse_ros.__version__' in (ROOT / 'setup.cfg').read_text()


@pytest.mark.parametrize('entry', ['node', 'lifecycle_node', 'simulator', 'demo'])
def test_help_starts_nothing(entry):
    python, _, code = command(entry)
    line = [python, '-X', 'importtime', '-c', code, '--help']
    result = subprocess.run(line, capture_output=True, text=True, timeout=30, check=True)
    assert result.stdout.startswith(f'usage: sse_{entry}') and 'rclpy' not in result.stderr
    if entry == 'simulator':
        assert re.search(f'(?s)SPOOFED.*domain.*now {os.environ["ROS_DOMAIN_ID"]}', result.stdout)


def imported():
    """The top names of all that the package and the launch files import from outside Python."""
    names = set()
    for path in (*ROOT.glob('sse_ros/**/*.py'), *ROOT.glob('launch/*.py')):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition('.')[0] for name in names} - sys.stdlib_module_names - {'sse_ros'}


def test_only_the_pip_of_the_system_is_told_to_break_its_rule(monkeypatch):
    monkeypatch.setattr(sys, 'prefix', sys.base_prefix)
    assert 'PIP_BREAK_SYSTEM_PACKAGES' in remedy('rosbags')
    monkeypatch.setattr(sys, 'prefix', '/home/robot/venv')
    assert remedy('rosbags').startswith('run: python3 -m pip install')


def test_rosdep_or_the_one_command_installs_every_import():
    declared = {tag.text for tag in ElementTree.parse(ROOT / 'package.xml').iter('exec_depend')}
    left = {name for name in imported() if not {name, f'python3-{name}'} & declared}
    left.discard('markupsafe')  # jinja2 brings it
    assert left == {'rosbags', 'mcap', 'lz4', 'zstandard', 'distributed'}  # apt's have no key
    assert all(name in remedy(name).split(' install ')[1] for name in left)
    assert 'ros2bag' in declared  # which a launch file starts, as another may start rviz2
    assert 'install `rviz2` yourself' in (ROOT / 'docs' / 'install.md').read_text(encoding='utf-8')


@pytest.mark.parametrize('library', ['rosbags', 'zstandard'])
def test_a_missing_library_gets_the_command_of_the_docs(library):
    code = f'import sys, sse_ros.cli as c; sys.modules[{library!r}] = None; sys.exit(c.main())'
    result = subprocess.run([sys.executable, '-c', code, 'topics', 'bag'], capture_output=True)
    cause, line = result.stderr.decode().split('; run: ')
    assert (result.returncode, cause) == (2, f'sse: {library} is not installed')
    variable = 'PIP_BREAK_SYSTEM_PACKAGES=1 '
    assert line.startswith(variable) == (sys.prefix == sys.base_prefix)  # only outside a venv
    assert f'```sh\n{variable}{line.removeprefix(variable)}```' in (
        ROOT / 'docs' / 'install.md'
    ).read_text(encoding='utf-8')


@pytest.mark.parametrize('command', COMMANDS)
def test_a_command_answers_help_without_ros(command):
    code = 'import sys, sse_ros.cli as c; sys.modules["rclpy"] = None; sys.exit(c.main())'
    result = subprocess.run([sys.executable, '-c', code, command, '--help'], capture_output=True)
    assert (result.returncode, result.stderr) == (0, b'')
    assert result.stdout.startswith(f'usage: sse {command} '.encode())


def test_every_file_of_the_package_is_installed(tmp_path):
    for name in ('sse_ros', 'config', 'launch'):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns('__pycache__'))
    pytest.importorskip('setuptools')
    line = [sys.executable, ROOT / 'setup.py', '--quiet', 'build_py', '--build-lib', 'built']
    subprocess.run(line, cwd=tmp_path, capture_output=True, check=True)
    source, built = (
        {path.relative_to(top) for path in top.rglob('*.*')}
        for top in (tmp_path / 'sse_ros', tmp_path / 'built' / 'sse_ros')
    )
    assert built == source and any(path.suffix == '.html' for path in built)
