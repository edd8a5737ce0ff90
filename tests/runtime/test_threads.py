"""Chunks and shared kernels, with plain Python in the kernels' place."""

import itertools
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartmodel.runtime import threads
from compartmodel.runtime.lanes import WIDTH

PATIENCE = 30  # seconds; only a failing test waits so long
JOBS = 100 * WIDTH


def one_chunk(kernel, count):
    return threads.run_chunks(lambda *_: threads.shared(kernel, JOBS), [slice(0, 1)], count, "Testing")


@given(st.integers(1, 10**5), st.integers(1, 5000), st.integers(1, 64))
def test_chunks_cover_everything_once_and_are_not_too_large(count, largest, thread_count):
    owners = threads.chunk_owners(count, largest, thread_count)
    parts = threads.chunks(count, largest, owners)
    assert 1 <= owners <= thread_count
    assert (parts[0].start, parts[-1].stop) == (0, count)
    assert all(a.stop == b.start for a, b in itertools.pairwise(parts))
    assert all(0 < part.stop - part.start < largest + WIDTH for part in parts)


def test_a_small_batch_is_one_chunk_on_any_number_of_cores():
    assert threads.chunk_owners(200, 5000, 64) == 1


@pytest.mark.parametrize("count", [2, 5])
def test_idle_threads_join_a_kernel_and_no_more_than_allowed(count):
    everyone, counts = threading.Barrier(count), {}

    def kernel(taken):
        counts[threading.get_ident()] = taken
        everyone.wait(PATIENCE)
        taken[0] = JOBS

    one_chunk(kernel, count)
    assert len(counts) == count
    assert len({id(taken) for taken in counts.values()}) == 1


def test_a_chunk_goes_on_only_when_its_joiners_have_left():
    joined, owner_left, events = threading.Event(), threading.Event(), []

    def work(*_):
        owner = threading.get_ident()

        def kernel(taken):
            if threading.get_ident() == owner:
                joined.wait(PATIENCE)
                owner_left.set()
            else:
                taken[0] = JOBS
                joined.set()
                owner_left.wait(PATIENCE)
                threading.Event().wait(0.05)
                events.append("the joiner left")

        threads.shared(kernel, JOBS)
        events.append("the chunk went on")

    threads.run_chunks(work, [slice(0, 1)], 2, "Testing")
    assert events == ["the joiner left", "the chunk went on"]


def test_a_joiners_error_reaches_the_caller():
    both, arrivals = threading.Barrier(2), itertools.count()

    def kernel(taken):
        joiner = next(arrivals)
        both.wait(PATIENCE)
        taken[0] = JOBS
        if joiner:
            raise MemoryError("no room")

    with pytest.raises(MemoryError, match="no room"):
        one_chunk(kernel, 2)


def test_results_keep_the_order_of_the_chunks():
    parts = threads.chunks(1000, 20, 3)
    assert threads.run_chunks(lambda part, _: part, parts, 3, "Testing") == parts
