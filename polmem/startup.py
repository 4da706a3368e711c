"""Settings of the interpreter, for the processes that polmem starts and no one else shares."""

import atexit
import gc


def collect_seldom() -> None:
    """Spare the garbage collector its passes over the libraries, a tenth of a short run's time."""
    gc.set_threshold(20_000, 20, 100)
    atexit.register(gc.freeze)
