"""BLAS stays on one thread wherever polmem uses it, however many the user allows."""

import dis
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest

import polmem
from polmem.threads import Batch, _blas, helped, serial_blas, set_blas_threads, side_by_side

BLAS = _blas()


def threads():
    return {library.num_threads for library in BLAS.lib_controllers}


@pytest.fixture(autouse=True)
def three_allowed():
    if not BLAS.lib_controllers:
        pytest.skip("this BLAS has no thread limit")
    before = [library.num_threads for library in BLAS.lib_controllers]
    set_blas_threads([3] * len(before))
    yield
    after = threads()
    set_blas_threads(before)
    assert after == {3}


@cache
def has_linear_algebra(code):
    words = {step.argrepr for step in dis.get_instructions(code)}
    return bool(words & {"@", "linalg", "dot"})


def test_all_the_linear_algebra_of_an_experiment_is_limited():
    seen = set()

    def watch(frame, event, _):
        ours = (event in ("call", "return") and frame.f_globals.get("__package__")) or ""
        if ours.startswith("polmem") and has_linear_algebra(frame.f_code):
            seen.add((frame.f_code.co_name, max(threads())))

    quick = {"npix": 24, "starts": 1, "rounds": 1, "iterations": 5, "seeds": 3, "workers": 2}
    threading.setprofile(watch)
    sys.setprofile(watch)
    try:
        polmem.analysis.arrays({"Ring": "ring"}, ["EHT2016"], methods=["paper"], **quick)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    assert {"station_uvw", "_factorise", "convolve"} <= {name for name, _ in seen}
    assert [name for name, count in seen if count > 1] == []


def test_a_call_that_ends_leaves_the_limit_to_one_that_goes_on():
    first_began, second_began = threading.Event(), threading.Event()

    @serial_blas
    def first():
        first_began.set()
        second_began.wait()

    @serial_blas
    def second(earlier):
        second_began.set()
        earlier.result()
        return threads()

    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(first)
        first_began.wait()
        assert second(earlier) == {1}


def test_the_limit_is_lifted_after_an_error():
    with pytest.raises(polmem.OptionError):
        polmem.reconstruct(None)
    assert threads() == {3}


def test_a_batch_counts_its_calls_and_raises_an_error_before_the_rest_end():
    release = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        batch = Batch(pool, [release.wait, lambda: 1 / 0, release.wait])
        with pytest.raises(ZeroDivisionError):
            batch.wait(600)
        batch.wait(0.01)
        assert batch.pending == 2
        release.set()
        batch.wait(600)
    assert batch.pending == 0


@serial_blas
def with_helpers(workers, calls):
    with helped(workers):
        return side_by_side(calls)


def test_calls_side_by_side_run_at_once_on_serial_blas_and_keep_their_order():
    meeting = threading.Barrier(3, timeout=60)
    calls = [lambda k=k: (meeting.wait() * 0 + k, threads()) for k in range(6)]
    assert with_helpers(3, calls) == [(k, {1}) for k in range(6)]


def test_one_worker_makes_every_call_itself():
    assert set(with_helpers(1, [threading.get_ident] * 4)) == {threading.get_ident()}


def test_calls_side_by_side_may_nest():
    def inner(k):
        return sum(side_by_side(lambda n=n: k * n for n in range(5)))

    assert with_helpers(2, [lambda k=k: inner(k) for k in range(7)]) == [10 * k for k in range(7)]


@pytest.mark.parametrize("place", range(3))
def test_an_error_in_any_call_reaches_the_caller(place):
    with pytest.raises(ZeroDivisionError):
        with_helpers(2, [lambda k=k: 1 / (k - place) for k in range(3)])
