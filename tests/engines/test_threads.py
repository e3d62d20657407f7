import threading

import pytest
import torch

from vcbpso_torch.engines.cpu import threads


def test_ctrl_c_while_a_helper_starts_leaves_no_thread_behind(monkeypatch):
    started = []
    real_start = threading.Thread.start

    def interrupted_start(thread):
        thread.daemon = True  # so that a failure does not hang the tests
        real_start(thread)
        started.append(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    threads._pool.cache_clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Thread, "start", interrupted_start)
        threads.for_slices(lambda slot, start, stop: None, 8, 10**6, 2)
    (helper,) = started
    helper.join(30)
    assert not helper.is_alive()

    done = []
    threads.for_slices(lambda slot, start, stop: done.extend(range(start, stop)), 8, 10**6, 2)
    assert sorted(done) == list(range(8))
