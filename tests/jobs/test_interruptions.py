"""However a run is cut short, it ends, and its outputs are whole or absent."""

import itertools
import os
import pkgutil
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pictures import COMMAND, leaves, load, noisy, photo, quantised, save, wait_until

from mtdenoise.files import formats, output

HOW_TO_GO_ON = r"mtdenoise: stopped after \d+ of \d+ files; .* --skip-existing\n"


def start(*command):
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts its background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(child):
    """Any workers hold the pipes too, so their end shows that none was left running."""
    try:
        out, err = child.communicate(timeout=30)
    finally:
        child.kill()
    return child.returncode, out.decode(), err.decode()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_after_an_interruption_files_are_whole_and_a_rerun_finishes(cli, monkeypatch, how):
    monkeypatch.setenv("TMPDIR", os.getcwd())
    names = [f"{i}.png" for i in range(12)]
    save(names[0], quantised(noisy(leaves())), compress_level=1)
    for name in names[1:-2]:
        os.link(names[0], name)
    # Nobody writes to these, so the batch cannot end before the signal comes.
    for name in names[-2:]:
        os.mkfifo(name)
    arguments = ["denoise", *names, "--out-dir", "out", "--jobs", "2", "--quiet"]
    child = start(*COMMAND, *arguments)
    wait_until(lambda: list(Path("out").glob("*.png")))
    child.send_signal(how)
    code, out, err = finish(child)
    assert (code, out) == (-how if how == signal.SIGKILL else 128 + how, "")
    assert re.fullmatch("" if how == signal.SIGKILL else HOW_TO_GO_ON, err)
    assert {load(path).shape for path in Path("out").glob("*.png")} == {(256, 256, 3)}
    assert how == signal.SIGKILL or not list(Path("out").glob(".*"))
    for name in names[-2:]:
        os.remove(name)
        os.link(names[0], name)
    statuses = {line["status"] for line in cli(*arguments, "--skip-existing", "--json").lines}
    assert statuses == {"skipped", "ok"}
    assert set(os.listdir("out")) == {f"{i}.denoised.png" for i in range(12)}


def test_a_worker_that_misses_the_signal_is_killed_and_tidied_after(cli):
    script = """
import signal, time
from mtdenoise.__main__ import main
from mtdenoise.files import formats

def deaf(picture, path, saving):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    path.write_text("half")
    time.sleep(100)

formats.write = deaf
main()
"""
    names = [save(f"{name}.png", photo()) for name in "ab"]
    child = start(sys.executable, "-c", script, "denoise", *names, "--jobs", "2")
    wait_until(lambda: [path.read_text() for path in Path().glob(".*.part")] == ["half"] * 2)
    child.terminate()
    code, out, err = finish(child)
    assert (code, out) == (143, "") and re.fullmatch(HOW_TO_GO_ON, err)
    assert sorted(os.listdir()) == names


def test_a_worker_that_dies_costs_only_its_file(cli, monkeypatch):
    real = formats.write

    def write(picture, path, saving):
        written = real(picture, path, saving)
        return os._exit(9) if picture.pages[0].pixels.shape[0] == 31 else written

    monkeypatch.setattr(formats, "write", write)
    names = [save(f"{i}.png", photo(30 + i)) for i in range(4)]
    result = cli("denoise", *names, "--out-dir", "out", "--json", "--jobs", 2, code=1)
    assert [line["status"] for line in result.lines] == ["ok", "failed", "ok", "ok"]
    assert sorted(os.listdir("out")) == [f"{i}.denoised.png" for i in (0, 2, 3)]


@pytest.mark.parametrize(
    ("work", "options"),
    [
        ("mtdenoise.jobs.batch.process", ["denoise", "--strength", 0]),
        ("mtdenoise.study.sweep.run_sweep", ["sweep", "--lambda2", 0.05]),
    ],
    ids=["denoise", "sweep"],
)
def test_ctrl_c_on_any_line_of_a_claim_leaves_nothing_hidden(cli, monkeypatch, work, options):
    real, tracer = pkgutil.resolve_name(work), sys.gettrace()

    def trace(frame, event, _):
        if frame.f_code.co_filename != output.__file__:
            return None
        if event == "line" and next(lines) == chosen:
            raise KeyboardInterrupt
        return trace

    def traced(*arguments):
        sys.settrace(trace)
        try:
            return real(*arguments)
        finally:
            sys.settrace(tracer)

    monkeypatch.setattr(work, traced)
    arguments = [*options, save("a.png", photo())]
    lines, chosen = itertools.count(), None
    cli(*arguments)
    count = next(lines)
    assert count > 20
    for chosen in range(count):
        for written in Path().glob("a.*.*"):
            written.unlink()
        lines = itertools.count()
        cli(*arguments, code=130)
        assert not list(Path().glob(".*")), chosen


@pytest.mark.parametrize(
    ("work", "tidy", "repeat", "ending"),
    [
        ("Finalised()", "pass", 0.05, (143, "tidied\n")),
        ("with suppress(BaseException): signalled()", "pass", 0.05, (143, "tidied\n")),
        ("signalled()", "signalled()", 100, (143, "tidied\n")),
        ("signalled()", "time.sleep(0.3)", 0.05, (143, "tidied\n")),
        ("signalled()", "time.sleep(0.3); signalled()", 0.05, (-signal.SIGTERM, "")),
    ],
    ids=["in a finaliser", "swallowed", "doubled", "slow to tidy", "repeated"],
)
def test_a_signal_is_neither_lost_nor_spoils_the_tidying(work, tidy, repeat, ending):
    script = f"""
import signal, time
from contextlib import suppress
from mtdenoise.jobs import signals

def signalled():
    signal.raise_signal(signal.SIGTERM)

class Finalised:
    def __del__(self):
        signalled()

signals.REPEAT_SECONDS = {repeat}
with signals.exit_on(signal.SIGTERM):
    try:
        {work}
        time.sleep(100)
    finally:
        {tidy}
        print("tidied")
"""
    assert finish(start(sys.executable, "-c", script)) == (*ending, "")


def test_ctrl_c_while_a_worker_starts_gives_no_traceback(cli):
    script = """
import os, signal, time
from mtdenoise.__main__ import main

def interrupted():
    os.kill(os.getpid(), signal.SIGINT)
    os.kill(os.getppid(), signal.SIGINT)
    time.sleep(0.05)
    os.write(1, b"unharmed")

os.register_at_fork(after_in_child=interrupted)
main()
"""
    names = [save(name, photo()) for name in ("a.png", "b.png")]
    code, out, err = finish(start(sys.executable, "-c", script, "denoise", *names, "-j", "2"))
    assert code == 130 and out.startswith("unharmed") and re.fullmatch(HOW_TO_GO_ON, err)
