"""Settings of the interpreter, for the processes that polmem starts and no one else shares."""

import atexit
import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Spare the process some work of its libraries that gains it nothing. Call it before NumPy."""
    # The collector would pass over the imported libraries again and again.
    gc.set_threshold(20_000, 20, 100)
    atexit.register(gc.freeze)
    # BLAS is kept to one thread, and the others would spin as they started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # glibc would hand each matrix back to the system, which would zero it for the next.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**27)
