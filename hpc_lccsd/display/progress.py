"""Progress on standard error: a live display on a terminal, plain lines in a log."""

import sys
import time
from typing import Self


class Progress:
    """Says nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def note(self, text: str) -> None:
        pass

    def step(self, name: str, text: str, done: bool) -> None:
        """One iteration of the solve called `name`."""


class Log(Progress):
    def __init__(self) -> None:
        self._start = time.monotonic()

    def _stamped(self, text: str) -> str:
        return f"[{time.monotonic() - self._start:7.1f} s] {text}"

    def note(self, text: str) -> None:
        print(self._stamped(text), file=sys.stderr, flush=True)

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
        return self

    def __exit__(self, *error: object) -> None:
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
