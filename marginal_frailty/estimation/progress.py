"""A count of the passes over the data, shown while a long task runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

QUIET_SECONDS = 2.0  # a task that ends sooner shows nothing

_count: ContextVar[Callable[[], object] | None] = ContextVar("count", default=None)


@contextmanager
def showing_progress(task: str, *, show: bool) -> Iterator[None]:
    """Show the passes made within, by any of the task's threads. Their total is not known."""
    if not show or _count.get() is not None:
        yield
        return
    layout = "{desc}: {n} passes over the data [{elapsed}]"
    with tqdm(desc=task, delay=QUIET_SECONDS, bar_format=layout, miniters=1) as counter:
        token = _count.set(counter.update)
        try:
            yield
        finally:
            _count.reset(token)


def count_pass() -> None:
    """Add one to the count, if one is being shown."""
    if (count := _count.get()) is not None:
        count()
