from pathlib import Path

from setuptools import find_packages, setup

ROS_PACKAGES = [
    'rclpy[fastrtps]',
    'diagnostic-msgs',
    'geometry-msgs',
    'nav-msgs',
    'sensor-msgs',
    'std-msgs',
    'std-srvs',
    'visualization-msgs',
]
# With these, the tests build the types that have no wheel, such as tf2_msgs.
GENERATORS = [
    'ament-cmake',
    'ament-cmake-gmock',
    'ament-cmake-gtest',
    'ament-cmake-include-directories',
    'ament-cmake-pytest',
    'ament-cmake-ros',
    'ament-package',
    'rosidl-core-generators',
    'rosidl-default-generators',
]
FORENSICS = ['rosbags>=0.11,<0.12', 'mcap', 'lz4', 'zstandard', 'jinja2', 'tqdm']


def wheels(distribution: str, names: list[str]) -> list[str]:
    return [f'ros-{distribution}-{name}' for name in names]


def shared(folder: str) -> tuple[str, list[str]]:
    return f'share/sse_ros/{folder}', sorted(str(path) for path in Path(folder).glob('*.*'))


setup(
    name='sse_ros',
    description='Secure state estimation for ROS 2',
    license='Apache-2.0',
    python_requires='>=3.10',
    packages=find_packages(include=['sse_ros', 'sse_ros.*']),
    package_data={'sse_ros': ['py.typed'], '': ['*.html']},
    data_files=[
        ('share/ament_index/resource_index/packages', ['resource/sse_ros']),
        ('share/sse_ros', ['package.xml']),
        shared('config'),
        shared('examples'),
        shared('launch'),
    ],
    # The floors are Humble's versions: forcing a newer NumPy on it breaks cv_bridge.
    install_requires=['numpy>=1.21', 'scipy>=1.8', 'pyyaml>=5.4'],
    extras_require={
        'ros': wheels('jazzy', ROS_PACKAGES),
        'kilted': wheels('kilted', ROS_PACKAGES),
        'jazzy-generators': ['catkin-pkg', *wheels('jazzy', [*GENERATORS, 'python-cmake-module'])],
        'kilted-generators': [
            'catkin-pkg',
            *wheels('kilted', [*GENERATORS, 'ament-cmake-ros-core']),
        ],
        'forensics': FORENSICS,
        'fleet': [*FORENSICS, 'distributed'],
        'test': ['pytest', 'pytest-xdist', 'pyproj'],  # without it, colcon test runs nothing
        'bench': ['cvxpy', 'matplotlib>=3.7', 'psutil', 'pyscipopt', 'python-sat'],
    },
    entry_points={
        'console_scripts': [
            'sse = sse_ros.cli:main',
            'sse_demo = sse_ros.cli.entry:demo',
            'sse_lifecycle_node = sse_ros.cli.entry:lifecycle_node',
            'sse_node = sse_ros.cli.entry:node',
            'sse_simulator = sse_ros.cli.entry:simulator',
        ],
    },
)
