"""ROS types that have no wheel, built with ROS's own generators and kept for the next run.

A type is known on the wire by its name and its fields, so these are the real types.
"""

import ctypes
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path

import pytest

# Each package: its one definition, and the packages that it needs, which come before it.
PACKAGES = {
    'tf2_msgs': (
        'msg/TFMessage.msg',
        'geometry_msgs/TransformStamped[] transforms\n',
        ['geometry_msgs'],
    ),
    'geographic_msgs': (
        'msg/GeoPoint.msg',
        'float64 latitude\nfloat64 longitude\nfloat64 altitude\n',
        [],
    ),
    'robot_localization': (
        'srv/FromLL.srv',
        'geographic_msgs/GeoPoint ll_point\n---\ngeometry_msgs/Point map_point\n',
        ['geographic_msgs', 'geometry_msgs', 'service_msgs'],
    ),
}
MANIFEST = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="maintainers@example.org">sse_ros maintainers</maintainer>
  <license>Apache-2.0</license><member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
PROJECT = """cmake_minimum_required(VERSION 3.21)
project({name} C CXX)
foreach(package ament_cmake rosidl_default_generators {needs})
  find_package(${{package}} REQUIRED)
endforeach()
# rclpy does not need the C++ parts, which take most of the time.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp")
# The wheels name a Python folder of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${{targets}})
  set_target_properties(${{target}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()
rosidl_generate_interfaces({name} {definition} DEPENDENCIES {needs})
ament_package()
"""
# Of each package, in the order in which they can be loaded.
LIBRARIES = (
    'generator_c',
    'typesupport_fastrtps_c',
    'typesupport_introspection_c',
    'typesupport_c',
    'generator_py',
)
# Inside the venv, since what is built suits that venv alone. A change of this file builds anew.
CACHE = Path(sys.prefix, 'built_types', hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8])
SITE = CACHE / 'python'


def provide(package):
    """Let this process import a package. Returns the variables that let a child do the same."""
    if not find_spec(package):
        _skip_without_tools()
        _build_once()
        _load()
    if str(SITE) not in sys.path:
        return {}  # a real ROS has it
    return {
        'PYTHONPATH': _before('PYTHONPATH', SITE),
        'LD_LIBRARY_PATH': _before('LD_LIBRARY_PATH', CACHE / 'lib'),
    }


def _before(variable, folder):
    return os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))


def _skip_without_tools():
    python_header = Path(sysconfig.get_path('include'), 'Python.h')
    tools = {
        'CMake': shutil.which('cmake'),
        'a C++ compiler': shutil.which('c++'),
        "Python's headers": python_header.exists(),
        "the wheels of ROS's generators": Path(sys.prefix, 'share', 'ament_cmake').exists(),
    }
    missing = [name for name, found in tools.items() if not found]
    if missing:
        pytest.skip(f'{", ".join(PACKAGES)} cannot be built without {" and ".join(missing)}')


def _build_once():
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / 'lock').open('w') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # another worker may be building
        if not (CACHE / 'done').exists():
            for name in PACKAGES:
                _build(name)
            (CACHE / 'done').touch()


def _build(name):
    definition, fields, needs = PACKAGES[name]
    source = CACHE / 'source' / name
    (source / definition).parent.mkdir(parents=True, exist_ok=True)
    (source / definition).write_text(fields)
    (source / 'package.xml').write_text(MANIFEST.format(name=name))
    project = PROJECT.format(name=name, definition=definition, needs=' '.join(needs))
    (source / 'CMakeLists.txt').write_text(project)
    prefixes = os.pathsep.join([str(CACHE), sys.prefix])
    environment = os.environ | {'AMENT_PREFIX_PATH': prefixes, 'CMAKE_PREFIX_PATH': prefixes}
    options = [
        f'-DCMAKE_INSTALL_PREFIX={CACHE}',
        f'-DPYTHON_INSTALL_DIR={SITE.name}',
        f'-DPython3_EXECUTABLE={sys.executable}',
        '-DBUILD_TESTING=OFF',
    ]
    for step in (['-S', '.', '-B', 'build', *options], ['--build', 'build', '--target', 'install']):
        result = subprocess.run(
            ['cmake', *step], cwd=source, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
    shutil.rmtree(source)


def _load():
    """LD_LIBRARY_PATH is read when a process starts, but a loaded library is found by its name."""
    for name in PACKAGES:
        for part in LIBRARIES:
            ctypes.CDLL(str(CACHE / 'lib' / f'lib{name}__rosidl_{part}.so'))
    sys.path.insert(0, str(SITE))
    invalidate_caches()
