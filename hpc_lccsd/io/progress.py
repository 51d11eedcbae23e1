"""Progress on standard error: a live display on a terminal, plain lines in a log."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from hpc_lccsd.numerics.parallel.address_space import is_limited

_LONGEST_SILENCE = 30.0  # seconds


class Progress:
    """Says nothing."""

    def elapsed(self) -> float | None:
        """The seconds since its start, for one that speaks."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def note(self, text: str) -> None:
        pass

    def step(self, name: str, text: str, done: bool) -> None:
        """One iteration of the solve called `name`."""


class Log(Progress):
    """A thread breaks a long silence, unless `ulimit -v` may leave no room for one."""

    def __init__(self, elapsed: float = 0.0) -> None:
        self._last = time.monotonic()
        self._start = self._last - elapsed
        self._ended = threading.Event()
        self._watch = threading.Thread(target=self._break_silences, daemon=True)

    def __enter__(self) -> Self:
        if not is_limited():
            with suppress(RuntimeError):  # at the limit on a user's threads
                self._watch.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        if self._watch.is_alive():
            self._watch.join()

    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def _break_silences(self) -> None:
        while not self._ended.wait(self._last + _LONGEST_SILENCE - time.monotonic()):
            if time.monotonic() - self._last >= _LONGEST_SILENCE:
                self.note("still working")

    def _stamped(self, text: str) -> str:
        self._last = time.monotonic()
        return f"[{self._last - self._start:7.1f} s] {text}"

    def note(self, text: str) -> None:
        # In one piece, since other groups of ranks write too.
        print(self._stamped(text) + "\n", end="", file=sys.stderr, flush=True)

    def step(self, name: str, text: str, done: bool) -> None:
        self.note(f"{name:<12} {text}")


class Display(Log):
    """One changing line for each running solve. A finished solve leaves its last line."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        super().__init__()
        self._text = Text
        self._lines: dict[str, str] = {}
        self._live = Live(console=Console(stderr=True), transient=True, auto_refresh=False)

    def __enter__(self) -> Self:
        self._live.start()
        return super().__enter__()

    def __exit__(self, *error: object) -> None:
        super().__exit__()
        self._live.stop()

    def note(self, text: str) -> None:
        self._live.console.print(self._text(self._stamped(text)), soft_wrap=True)

    def step(self, name: str, text: str, done: bool) -> None:
        self._lines[name] = self._stamped(f"{name:<12} {text}")
        if done:
            del self._lines[name]
        self._live.update(self._text("\n".join(self._lines.values())), refresh=True)
        if done:
            super().step(name, text, done)


def on_standard_error() -> Progress:
    return Display() if sys.stderr.isatty() else Log()
