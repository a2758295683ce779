"""The calling thread and its helpers."""

import threading
from contextlib import closing

import pytest

from pcts.engine.threads import Threads


def test_all_threads_work_at_once_and_the_caller_is_one_of_them():
    meeting = threading.Barrier(3, timeout=60)

    def meet(item):
        meeting.wait()
        return item, threading.get_ident()

    with closing(Threads(3)) as threads:
        items, idents = zip(*threads.map(meet, range(6)), strict=True)
    assert items == (0, 1, 2, 3, 4, 5)
    assert len(set(idents)) == 3 and threading.get_ident() in idents


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_either_thread_is_raised_once_the_other_has_ended(in_caller):
    meeting, failed, ended = threading.Barrier(2, timeout=60), threading.Event(), []
    caller = threading.get_ident()

    def work(_):
        meeting.wait()
        if (threading.get_ident() == caller) == in_caller:
            failed.set()
            raise ZeroDivisionError
        ended.append(failed.wait(60))

    with closing(Threads(2)) as threads:
        with pytest.raises(ZeroDivisionError):
            threads.map(work, range(2))
        assert ended == [True]
        assert threads.map(abs, [-1, -2, -3]) == [1, 2, 3]


def test_a_failing_check_halts_work_that_cannot_call_it():
    def check():
        raise TimeoutError

    halted = threading.Event()
    with pytest.raises(TimeoutError), Threads(1, check).watched(halted.set):
        assert halted.wait(60)
