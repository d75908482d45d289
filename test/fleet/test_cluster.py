"""`sse fleet --scheduler`, on a real cluster on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip('rosbags')
pytest.importorskip('distributed')

import dask
import distributed
from fleets import arguments, copies, reports, results, until

from sse_ros.fleet.cluster import cluster as connect
from sse_ros.fleet.rows import BagResult

LOOPBACK = {
    'host': '127.0.0.1',
    'dashboard_address': None,
    'worker_dashboard_address': '127.0.0.1:0',
    'scheduler_kwargs': {'dashboard': False, 'dashboard_address': '127.0.0.1:0'},
}


def test_a_worker_killed_part_way(sse, tmp_path):
    names = copies(tmp_path / 'in', 12)
    (tmp_path / 'in' / 'junk.bag').write_text('no bag')
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:

        def kill():
            until(lambda: reports(tmp_path))
            name = until(
                lambda: [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]
            )[0]
            os.kill(cluster.workers[name].pid, signal.SIGKILL)
            return len(reports(tmp_path))

        with ThreadPoolExecutor() as threads:
            done_by_then = threads.submit(kill)
            status, output, _ = sse(*arguments(tmp_path), '--scheduler', cluster.scheduler_address)
    assert status == 0 and done_by_then.result() < len(names)
    assert results(tmp_path) == [*((name, 'incidents') for name in names), ('junk.bag', 'failed')]
    assert '13 bags: 12 with incidents, 1 failed.' in output and sorted(reports(tmp_path)) == names
    assert not list(tmp_path.rglob('.sse-partial-*'))


def test_a_bag_that_kills_its_worker_fails_no_other():
    bags = ['deadly', 'a', 'b', 'c']
    # All the bags wait on the one worker, and Dask gives up on each of them at its first death.
    settings = {'allowed-failures': 0, 'worker-saturation': float('inf')}

    def job(bag):
        if bag == 'deadly':
            time.sleep(0.5)
            os.kill(os.getpid(), signal.SIGKILL)
        return BagResult(bag, 'clean', '')

    with (
        dask.config.set({f'distributed.scheduler.{key}': x for key, x in settings.items()}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        connect(cluster.scheduler_address, print) as workers,
    ):
        found = sorted((row.bag, row.result) for row in workers(job, bags))
    assert found == [('a', 'clean'), ('b', 'clean'), ('c', 'clean'), ('deadly', 'failed')]


def test_the_scheduler_is_lost(sse, tmp_path, monkeypatch):
    monkeypatch.setattr('sse_ros.fleet.cluster.CONNECT', 0.5)
    copies(tmp_path / 'in', 1)
    cluster = distributed.LocalCluster(n_workers=0, **LOOPBACK)
    line = *arguments(tmp_path), '--scheduler', cluster.scheduler_address
    with cluster, ThreadPoolExecutor() as threads:
        threads.submit(lambda: (until(lambda: cluster.scheduler.tasks), cluster.close()))
        status, _, errors = sse(*line)
    assert status == 2 and 'no workers yet' in errors and 'run this again to go on' in errors
    status, _, errors = sse(*line)
    assert status == 2 and 'cannot connect to tcp://127.0.0.1:' in errors
