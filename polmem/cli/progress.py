"""A progress bar for commands that make many images."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def counting(name: str, unit: str = "images") -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that draws a bar, if standard error is a terminal."""
    from tqdm import tqdm

    with tqdm(desc=name, unit=f" {unit}", leave=False, disable=None) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
