"""The terminal of a command that runs a stream, which no reader may hold up or end."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from streams.cli.terminal import Stdout
from streams.runtime import logs
from streams.runtime.outlet import Outlet, Outlets


class _LiveStdout(Stdout):
    def _open(self, descriptor: int) -> TextIO:
        self.outlet = Outlet(descriptor, "stdout")
        return cast(TextIO, self.outlet)


@contextmanager
def live_terminal() -> Iterator[tuple[Stdout, Outlets]]:
    """Standard output and the log go through outlets. At the end, their readers get what waits."""
    stdout, stderr = _LiveStdout(), Outlet(os.dup(2), "stderr")
    with logs.diverted(cast(TextIO, stderr)):
        try:
            yield stdout, Outlets(stdout.outlet, stderr)
        finally:
            stdout.outlet.drain()
            if not stderr.drain():  # an error's last words must not keep the process from ending
                nowhere = os.open(os.devnull, os.O_WRONLY)
                os.dup2(nowhere, 1)
                os.dup2(nowhere, 2)
