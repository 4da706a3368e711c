"""Compiling linked kernels on several cores, before their first calls would compile them on one."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from polmem.kernels.linking import CALLEES, Callee, calls_by_address

_MOST_PROCESSES = 4  # each must load numba, so more would not shorten the longest share


def precompile(functions: Sequence[Callable[..., Any]], cores: int = 1) -> None:
    """Compile or load them all. If the first is not cached, other processes compile shares.

    numba compiles on one thread at a time. A process that fails leaves its share to this one.
    """
    callees = [CALLEES[function] for function in functions if function in CALLEES]
    if not callees:
        return
    count = min(cores, _MOST_PROCESSES) if _worth_sharing(callees[0]) else 1
    others = []
    try:
        with suppress(OSError):
            for share in range(1, count):
                others.append(_compiling(functions[share::count]))
        for callee in callees[::count]:
            callee.compile()
        for process in others:
            process.wait()
    finally:
        for process in others:
            process.kill()
            process.wait()
    for callee in callees:
        callee.compile()


def _worth_sharing(first: Callee) -> bool:
    """Whether there is compiling to do, in separate pieces, and a cache to pass them through."""
    dispatcher, arguments = first.dispatcher, first.signature.args
    if arguments in dispatcher.signatures:
        return False
    try:
        cold = dispatcher._cache.load_overload(arguments, dispatcher.targetctx) is None
        return bool(cold and dispatcher.stats.cache_path and calls_by_address())
    except (AttributeError, TypeError):  # numba has no public way to look in its cache.
        return False


def _compiling(functions: Sequence[Callable[..., Any]]) -> subprocess.Popen[bytes]:
    steps = (f"from {f.__module__} import {f.__name__} as f; precompile([f])" for f in functions)
    program = "; ".join([f"from {__name__} import precompile", *steps])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
