"""A progress bar on a terminal, plain lines in a batch log."""

import logging
import os
import sys
import time
from contextlib import suppress
from datetime import timedelta

import psutil

from .time_left import TimeLeft

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")

log = logging.getLogger(__name__)


def on_terminal() -> bool:
    """Whether standard error ends on a terminal, directly or through a local mpiexec."""
    if sys.stderr.isatty():
        return True
    with suppress(OSError, psutil.Error):
        if os.readlink("/proc/self/fd/2").startswith("pipe:"):
            for parent in psutil.Process().parents()[:2]:
                if parent.name().startswith(_LAUNCHERS):
                    return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(
                        ("/dev/pts", "/dev/tty")
                    )
    return False


class Progress:
    """Counts units, and shows the time left."""

    def __init__(self, units: int, time_left: TimeLeft, style: str) -> None:
        """`style` is auto, bar, log or none."""
        self._units, self._time_left = units, time_left
        self._start = self._last_line = time.monotonic()
        if style == "auto":
            style = "bar" if on_terminal() else "log"
        self._logs = style == "log"
        self._bar = None
        if style == "bar":
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {desc} units, {elapsed} so far{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, desc=f"0/{units}", ncols=80, nrows=24)

    def show(self, units: int) -> None:
        """This many units are safely stored."""
        now = time.monotonic()
        elapsed = now - self._start
        left = self._time_left.after(elapsed) if units < self._units else 0.0
        if self._bar is not None:
            self._bar.n = max(self._bar.n, elapsed / (elapsed + left) if left else 1.0)
            self._bar.set_postfix_str(f"{self._bar.format_interval(left)} left", refresh=False)
            self._bar.set_description_str(f"{units}/{self._units}")
        elif self._logs and now - self._last_line >= min(elapsed / 5, 60):
            self._last_line = now
            shown = timedelta(seconds=round(left))
            log.info(f"{units}/{self._units} units done after {elapsed:.1f} s, about {shown} left")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
