"""Kernels that call each other by address, so that each is compiled once, and only if it is needed.

numba would paste a callee into every caller and optimise it again there. That took half of the
first run's time, and tied all the kernels into one compilation, which only one core could do.

A caller reads the address from the callee's slot. If the slot is empty, the caller first has Python
fill it, so nothing needs to be linked in advance.
"""

import ctypes
from collections.abc import Callable
from functools import cache, wraps
from typing import Annotated, Any, cast, get_args, get_origin

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import lower_builtin, type_callable

from polmem.kernels.jit import Function, kernel, offer_to_kernels

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}


class Callee:
    """A kernel's ``dispatcher``, its one ``signature``, and the ``slot`` that holds its address."""

    def __init__(self, dispatcher: Any, signature: Any) -> None:
        self.dispatcher, self.signature, self.slot = dispatcher, signature, ctypes.c_void_p()
        # Cached callers find these two by name, since addresses differ in each process.
        self._name = f"{dispatcher.__module__}.{dispatcher.__qualname__}"
        binding.add_symbol(f"{self._name}.address", ctypes.addressof(self.slot))
        binding.add_symbol(f"{self._name}.callee", id(self))

    def compile(self) -> None:
        """Compile the kernel, or load it from the cache."""
        self.dispatcher.compile(self.signature.args)  # as a call would, to find one cached copy

    def link(self) -> None:
        """Fill the slot. A caller that finds it empty calls this, by name."""
        self.compile()
        code = self.dispatcher.overloads[self.signature.args]
        if code.signature != self.signature:
            raise TypeError(f"{self._name} is {code.signature}, not {self.signature}.")
        self.slot.value = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)

    def emit_call(self, context: Any, builder: Any, _: Any, values: Any) -> Any:
        """Write a call through the slot into the caller that numba is compiling."""
        convention = context.call_conv
        returned, arguments = self.signature.return_type, self.signature.args
        kind = convention.get_function_type(returned, arguments).as_pointer()
        slot = _external(builder, f"{self._name}.address", kind)
        empty = builder.icmp_unsigned("==", builder.load(slot), kind(None))
        with builder.if_then(empty, likely=False):
            self._emit_link(context, builder)
        address = builder.load(slot)
        status, value = convention.call_function(builder, address, returned, arguments, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    def _emit_link(self, context: Any, builder: Any) -> None:
        # A ctypes callback would be shorter, but would swallow errors and Ctrl-C.
        python = context.get_python_api(builder)
        callee = _external(builder, f"{self._name}.callee", python.pyobj.pointee)
        gil = python.gil_ensure()
        outcome = python.call_method(callee, "link")
        python.decref(outcome)
        python.gil_release(gil)
        with builder.if_then(builder.icmp_unsigned("==", outcome, outcome.type(None))):
            context.call_conv.return_exc(builder)


CALLEES: dict[Callable[..., Any], Callee] = {}
"""Each linked kernel's. There are none if numba's compiler is switched off."""


def linked(function: Function) -> Function:
    """Declare a kernel that both Python and other kernels can call. Annotate all of it."""
    if numba.config.DISABLE_JIT:
        return function
    call = _declared(function, kernel(function), calls_by_address)
    offer_to_kernels(call, function, when=lambda: not calls_by_address())
    return call


@cache
def calls_by_address() -> bool:
    """Try such a call, which rests on numba's internals. If it fails, callers get plain calls.

    Only a process that compiles a caller asks, and numba's cache holds for one release of numba.
    """

    def halved(value: float) -> float:
        return value / 2

    callee = _declared(halved, numba.njit(halved), lambda: True)
    try:
        return bool(numba.njit(lambda value: callee(value), nogil=True)(3.0) == 1.5)
    except Exception:
        return False


def _declared(function: Function, dispatcher: Any, by_address: Callable[[], bool]) -> Function:
    *arguments, returned = map(_numba_type, function.__annotations__.values())

    @wraps(function)
    def call(*values: Any) -> Any:
        return dispatcher(*values)

    CALLEES[call] = callee = Callee(dispatcher, returned(*arguments))

    def typer(*_: Any) -> Any:
        return callee.signature if by_address() else None

    # The signature has a parameter for each argument, where a bare *arguments would pack them.
    type_callable(call)(lambda _: wraps(function)(typer))
    lower_builtin(call, *arguments)(callee.emit_call)
    return cast(Function, call)


def _external(builder: Any, name: str, kind: Any) -> Any:
    return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, kind, name)


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        _, dtype, axes = get_args(annotation)
        return types.Array(numba.from_dtype(dtype), axes, "C")
    if get_origin(annotation) is tuple:
        return types.Tuple.from_types(list(map(_numba_type, get_args(annotation))))
    if hasattr(annotation, "_fields"):
        fields = list(map(_numba_type, annotation.__annotations__.values()))
        return types.BaseTuple.from_types(fields, annotation)
    return _SCALARS[annotation]
