"""Ending a process on a signal, by an exception that tidies up on its way out."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 0.1


class _Stop(SystemExit):
    pass


@contextmanager
def exit_on(*numbers: signal.Signals) -> Iterator[None]:
    """Leave the block on any of these signals, and exit with 128 plus its number.

    Python drops an exception that lands in a finaliser, and a library may swallow one, so a
    timer raises it again until it is on its way out. From then on, a second signal kills.
    """
    numbers = tuple(number for number in numbers if signal.getsignal(number) != signal.SIG_IGN)
    previous: dict[int, Any] = {}
    report, code, inside = sys.unraisablehook, 0, True

    def stop(number: int, _: object) -> None:
        nonlocal code
        if not code:
            code = 128 + number
            previous[signal.SIGALRM] = signal.signal(signal.SIGALRM, stop)
            sys.unraisablehook = lambda _: None
            signal.setitimer(signal.ITIMER_REAL, REPEAT_SECONDS, REPEAT_SECONDS)
        if inside and not _unwinding():
            raise _Stop(code)
        # Not sooner: `timeout` signals its child and then the child's group, meaning one request.
        if number == signal.SIGALRM:
            for each in numbers:
                signal.signal(each, signal.SIG_DFL)

    try:
        previous.update((number, signal.signal(number, stop)) for number in numbers)
        yield
    finally:
        inside = False
        if code:
            signal.setitimer(signal.ITIMER_REAL, 0)
            sys.unraisablehook = report
        for number, handler in list(previous.items()):
            signal.signal(number, handler)
        if code:
            sys.exit(code)


def _unwinding() -> bool:
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, _Stop):
        error = error.__context__
    return error is not None
