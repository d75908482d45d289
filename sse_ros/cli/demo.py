"""`sse_demo`: the simulator and the node as two processes, watched and recorded by a third."""

import os
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from time import monotonic

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.bags.staging import staged
from sse_ros.bags.writer import BagWriter
from sse_ros.cli.commands.shared import warn
from sse_ros.cli.process import as_parameter, child
from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.drill.runs import Runs
from sse_ros.errors import InputError
from sse_ros.forensics.replay import Replay
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.plane import Plane
from sse_ros.outputs.wording import assumes_healthy
from sse_ros.pages.chart import DOT, LABEL, limits, plan_view
from sse_ros.pages.templates import environment
from sse_ros.playback.playback import Selection
from sse_ros.ros.demo.recorder import Recorder
from sse_ros.ros.process.loopback import LOOPBACK
from sse_ros.ros.process.running import running
from sse_ros.sim.demos import Demo, load_demo
from sse_ros.stream.linear.warnings import shortfall

PATIENCE = 45  # seconds for starting and discovery
QUIET = ('--log-level', 'error')
PICTURE = 'picture.html'
PAGE = """{% extends 'base.html' %}
{% block title %}One spoofed receiver{% endblock %}
{% block style %}
.truth { color: #c9ccd1; } .line.truth { stroke-width: 9; } .legend i.truth { height: .6rem; }
.legend { font-size: 1rem; }
{% endblock %}
{% block body %}
<p class="legend">
<span><i class="truth"></i>the true course</span>
<span><i class="limit"></i>the fixes, spoofed</span>
<span><i class="plain"></i>a Kalman filter</span>
<span><i class="estimate"></i>sse_ros</span>
</p>
{{ chart }}
{% endblock %}
"""


def _drive(demo: Demo, bag: Path, stop: Event) -> Recorder:
    """One lap."""
    config = demo.config
    path = as_parameter(config.files[0])
    with ExitStack() as stack:
        children = [stack.enter_context(child('node', *QUIET, '-p', f'config_file:={path}'))]
        writer = stack.enter_context(BagWriter(bag))
        recorder, spin = stack.enter_context(running(lambda: Recorder(config, writer)))
        deadline = monotonic() + PATIENCE + demo.lap
        while recorder.driven < demo.lap:
            if stop.is_set():
                raise KeyboardInterrupt
            if monotonic() > deadline or any(child.poll() is not None for child in children):
                raise InputError('the node or the simulator stopped, or was not heard on loopback')
            if len(children) == 1 and recorder.count_publishers('/sse/verdict'):
                # The listeners are the node and the recorder.
                settings = '-p', 'listeners:=2', '-p', f'config:={path}'
                children.append(stack.enter_context(child('simulator', *QUIET, *settings)))
            spin()
        return recorder


def _score(name: str, track: Array, truth: Array, states: list[int], unit: str) -> str:
    """`track` and `truth` have rows of a time and the states."""
    track = track[(track[:, 0] > truth[0, 0] + SECOND) & (track[:, 0] < truth[-1, 0])]
    errors = [
        track[:, 1 + i] - np.interp(track[:, 0], truth[:, 0], truth[:, 1 + i]) for i in states
    ]
    error = np.linalg.norm(errors, axis=0)
    known = error[np.isfinite(error)]
    if not len(known):
        return f'  {name:26}none, as some state was never seen'
    line = f'  {name:26}{known.max():8.3g}{unit}{np.sqrt(np.mean(known**2)):9.3g}{unit}'
    missing = 1 - len(known) / len(error)
    return f'{line}  and none for {missing:.0%} of the lap' if missing > 0.05 else line


def _picture(truth: Array, fixes: Array, kalman: Array, secure: Array) -> str:
    """Each is a track of east + i north."""
    x, y = limits(fixes.real, truth.real), limits(fixes.imag, truth.imag)
    chart = plan_view(x, y, ('east', 'north'), 'm', 28)
    tracks = {'truth': truth, 'plain thick': kalman, 'limit': fixes, 'estimate thick': secure}
    for style, track in tracks.items():
        chart.line(track.real, track.imag, style)
    chart.mark(truth[0].real, truth[0].imag, DOT.format('start') + LABEL.format(-12, 'start'))
    return environment().from_string(PAGE).render(chart=chart)


def _by_kalman_filter(
    bag: Bag, config: Config, recorder: Recorder, page: Path
) -> tuple[Array, Array]:
    """Seconds into the bag, and the states then. It also draws the tracks on this page."""
    runs = Runs(bag, config, Selection())
    trace = runs.clean([])
    truth, secure = (np.array(rows)[:, 1:3] for rows in (recorder.truth, recorder.secure))
    tracks = truth, runs.fixes[0], trace.states[:, 1], secure
    page.write_text(_picture(*(track[:, -2:] @ [1, 1j] for track in tracks)), encoding='utf-8')
    return trace.times, trace.states[:, 1]


def main(options: Namespace, stop: Event) -> int:
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(options.domain_id))
    demo = load_demo(options.robot, options.config)
    config = demo.config
    with staged(options.out, overwrite=options.force, inputs=config.files) as out:
        trusted = assumes_healthy(sensor.name for sensor in config.sensors if sensor.trusted)
        print(f'{demo.story}\n{trusted}'.strip(), end='\n\n', flush=True)
        warn([] if config.vehicle else shortfall(config, config.solver()))
        recorder = _drive(demo, out / 'bag', stop)
        with Bag(out / 'bag') as bag:
            replay = Replay(bag, config, Selection())
            replay.judge(out)
            replay.conclude(out)
            # The rival is the usual estimate, which believes every sensor.
            if config.vehicle:
                name = 'Kalman filter'
                times, states = _by_kalman_filter(bag, config, recorder, out / PICTURE)
            else:
                name = 'plain fit to all sensors'
                times, states = replay.history.middle('time'), replay.history.middle('plain')
    print(f'\nReport: {options.out / "report.html"}')
    print(f'Picture: {options.out / PICTURE}\n' if config.vehicle else '')
    place = Plane(config).states
    what, unit = ('position', ' m') if place else ('the state (2-norm)', '  ')
    print(f'{"Error in " + what:28}{"worst":>8}{"RMS":>11}')
    rival = np.column_stack([(bag.start or 0) + SECOND * times, states])
    secure = np.reshape(recorder.secure, (-1, 1 + len(config.states)))
    scored = place or list(range(len(config.states)))
    for title, track in (('secure estimate', secure), (name, rival)):
        print(_score(title, track, np.array(recorder.truth), scored, unit).rstrip())
    return 0
