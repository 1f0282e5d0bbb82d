"""Starting and stopping commands alike on Windows and elsewhere."""

import os
import signal
import subprocess
import sys

import pytest

WINDOWS = sys.platform == "win32"
if WINDOWS:
    import ctypes

    WINE = hasattr(ctypes.windll.ntdll, "wine_get_version")
else:
    WINE = False

PRESS_CTRL_C = """
import ctypes, sys
system = ctypes.windll.kernel32
system.FreeConsole()
assert system.AttachConsole(int(sys.argv[1]))
system.SetConsoleCtrlHandler(None, True)
assert system.GenerateConsoleCtrlEvent(0, 0)
"""


def not_on_windows(lacking):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {lacking}")


def not_under_wine(fault):
    return pytest.mark.skipif(WINE, reason=f"under Wine, {fault}")


def start(*command, **options):
    """The command gets a console or a group of its own, for `press_ctrl_c`."""
    if WINDOWS:
        options["creationflags"] = subprocess.CREATE_NO_WINDOW
    else:
        options["start_new_session"] = True
        # A shell starts its background jobs with Ctrl-C ignored.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, **options)


def press_ctrl_c(child):
    """As on a keyboard, the command's workers get it too."""
    if WINDOWS:
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(child.pid)], check=True)
    else:
        os.killpg(child.pid, signal.SIGINT)


def finish(child):
    """Any workers hold the pipes too, so their end shows that none was left running."""
    try:
        out, err = child.communicate(timeout=60)
    finally:
        child.kill()
    return child.returncode, out.decode().replace("\r\n", "\n"), err.decode()


def running_first(code, folder):
    """The environment in which a command, and each of its workers, begins with this code."""
    (folder / "sitecustomize.py").write_text(code)
    return os.environ | {"PYTHONPATH": str(folder)}
