"""Progress bars. One appears on a terminal once its work has taken a moment, and leaves nothing behind."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
_DELAY = 1.5  # seconds
_TICK = 0.5
_BAR = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}, {remaining} left"
_CLOCK = "{desc} {elapsed}"


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def working(what: str, steps: int | None = None) -> Iterator[Callable[[int], object]]:
    """Gives a function that counts finished steps. Without a number of `steps`, only the time is shown."""
    if not _on_terminal():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout, finished = _BAR if steps else _CLOCK, threading.Event()
    bar = tqdm(desc=what, total=steps, bar_format=layout, leave=False, delay=_DELAY, miniters=0, smoothing=0)

    def keep_ticking() -> None:
        """Also through one long step, such as compiling."""
        while not finished.wait(_TICK):
            bar.update(0)

    clock = threading.Thread(target=keep_ticking, daemon=True)
    clock.start()
    try:
        yield bar.update
    finally:
        finished.set()
        clock.join()
        bar.close()


def say(text: str) -> None:
    """Print at once, above any bars."""
    if _on_terminal():
        from tqdm import tqdm

        tqdm.write(text)
    else:
        print(text)
    sys.stdout.flush()


def progress(items: Iterable[Item], what: str) -> Iterator[Item]:
    """The items, with a bar."""
    listed = list(items)
    with working(what, len(listed)) as advance:
        for item in listed:
            yield item
            advance(1)


@contextmanager
def command_clock(command: str) -> Iterator[None]:
    """Show a command's time, and write its log above the bars."""
    if not _on_terminal():
        yield
        return
    from tqdm.contrib.logging import logging_redirect_tqdm

    with logging_redirect_tqdm(), working(f"paramhunt {command}"):
        yield
