import threading
from contextlib import closing

import pytest

from streamcodec.threads import Pool, in_order


def test_results_come_in_the_order_of_the_jobs_and_no_thread_outlives_the_pool():
    before = set(threading.enumerate())
    with closing(Pool(3)) as pool:
        assert list(in_order((pool.start(pow, n, 2) for n in range(50)), pool.window)) == [
            n * n for n in range(50)
        ]
    assert set(threading.enumerate()) <= before


def test_a_job_that_failed_is_run_again_for_whoever_asks_again():
    outcomes = [1, 0]
    with closing(Pool(2)) as pool:
        pending = pool.start(lambda: 6 // outcomes.pop())
        with pytest.raises(ZeroDivisionError):
            pending.result()
        assert pending.result() == pending.result() == 6


def test_jobs_run_in_the_caller_where_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with closing(Pool(2)) as pool:
        assert pool.start(threading.get_ident).result() == threading.get_ident()
