"""The option by which a command sends its runs to a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from polmem.core.errors import OptionError

SOME_FAILED = 1  # the exit status of a command that makes many images
_CONNECT_SECONDS = 10


@contextmanager
def cluster_at(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the scheduler at ``address``, or None if none is given."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'polmem[cluster]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OptionError(f"Cannot reach a Dask scheduler at {address!r}: {error}.") from None
    with client:
        yield client.get_executor(pure=False)
