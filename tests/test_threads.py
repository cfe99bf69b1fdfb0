import importlib
import multiprocessing
import sys
import threading
import time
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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_can_import_what_a_job_was_importing_at_the_fork(tmp_path, monkeypatch):
    name = "slow_to_import"
    (tmp_path / f"{name}.py").write_text("import time; time.sleep(0.3)")
    monkeypatch.syspath_prepend(tmp_path)
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=importlib.import_module, args=[name], daemon=True)
    with closing(Pool(2)) as pool:
        pending = pool.start(importlib.import_module, name)
        while name not in sys.modules and not pending.done():
            time.sleep(0.001)
        child.start()
        child.join(20)
        assert child.exitcode == 0
        assert pool.start(pow, 3, 2).result() == 9
    del sys.modules[name]
