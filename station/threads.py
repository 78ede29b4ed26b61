"""Keeps numpy's linear algebra on one thread while a rack is being solved.

A rack's matrices are too small to share out. On a busy computer the threads wait for each other,
and a self-test of 384 relays then computes some thirty times as long.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]


@contextmanager
def one_thread() -> Iterator[None]:
    """Apply the limit, and give the caller's program its own setting back afterwards."""
    with threadpool_limits(limits=1, user_api="blas"):
        yield
