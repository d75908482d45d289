"""The pool of processes, with real deaths."""

import os

import pytest

pytest.importorskip('tqdm')

from sse_ros.errors import InputError
from sse_ros.pool import on_processes


def on_forks(work, items):
    answers = on_processes(work, items, 2, on_death=lambda *death: death, method='fork')
    return list(answers)


def test_an_item_is_given_up_only_at_its_second_death(tmp_path):
    def work(item):
        first_try = not (tmp_path / item).exists()
        (tmp_path / item).touch()
        if item == 'deadly' or (item == 'unlucky' and first_try):
            os._exit(7)
        return item, 0

    answers = on_forks(work, ['deadly', 'unlucky', 'a', 'b'])
    assert sorted(answers) == [('a', 0), ('b', 0), ('deadly', 7), ('unlucky', 0)]


def test_bad_input_in_a_process_is_raised_here():
    def work(item):
        raise InputError(f'no {item}')

    with pytest.raises(InputError, match='no a'):
        on_forks(work, ['a'])
