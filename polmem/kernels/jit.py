"""The compiler options that every kernel shares."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, overload_method

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

# Sums may be reordered, which lets loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    # A call would reach one compiled copy of its callee in the process that compiles, and another
    # in those that load the cache. The copies round differently, and so would the images.
    "forceinline": True,
}


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and cache it on disk."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # With nowhere to write, neither the package's folder nor the user's, each process compiles.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Declare a function that only kernels can call; it is cached as a part of them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Return a copy for kernels, which is pasted into each and so costs no compiling of its own."""
    return cast(Function, numba.njit(inline="always")(function))


def offer_to_kernels(name: Function, body: Function, when: Callable[[], bool]) -> None:
    """Let kernels call ``name`` as a `helper` with that ``body``, if ``when()`` as they compile."""
    overload(name, jit_options=_OPTIONS)(wraps(body)(lambda *_: body if when() else None))


def shared_methods(kind: type[Value]) -> type[Value]:
    """Let kernels, as well as Python, call a NamedTuple's methods. No other may use their names."""

    def register(method: Callable[..., Any]) -> None:
        declare = overload_method(numba.types.BaseNamedTuple, method.__name__, jit_options=_OPTIONS)
        declare(wraps(method)(lambda self, *_: method if self.instance_class is kind else None))

    for name, member in vars(kind).items():
        if isfunction(member) and not name.startswith("_"):
            register(member)
    return kind
