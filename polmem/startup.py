"""Settings of the interpreter, for the processes that polmem starts and no one else shares."""

import atexit
import gc


def collect_seldom() -> None:
    """Spare the garbage collector its repeated passes over the imported libraries."""
    gc.set_threshold(20_000, 20, 100)
    atexit.register(gc.freeze)
