"""Whatever a release offered still holds. Each JSON file is one release's `surface.py`."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from released import surface

from mtdenoise import __version__

RECORDS = [
    json.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*.json"))
]
pytestmark = pytest.mark.parametrize("record", RECORDS)

# A better estimate of the noise may change these, and the clock changes the last.
FREE = {"noise", "noise_sigma", "noise_levels", "iterations", "error_bound", "channels"}
FREE |= {"noise_doubt", "error", "seconds"}


def test_options_and_their_defaults(record):
    now = surface.options()
    assert {name: now.get(name) for name in record["options"]} == record["options"]


def test_signatures(record):
    now, then = surface.signatures(), record["signatures"]
    assert {name: now.get(name) for name in then} == then
    added = {name: now[name] for name in now.keys() - then.keys() if "(" in name}
    known = {name.partition("(")[0] for name in then}
    required = [n for n, (_, default) in added.items() if not default and n.split("(")[0] in known]
    assert required == []


def test_results_with_stated_lambdas(record):
    now = surface.results()
    for name, values in record["results"].items():
        np.testing.assert_allclose(now[name], values, atol=2e-5 if name == "denoise" else 1e-6)


def assert_same_types(now, then):
    assert type(now) is type(then)
    if isinstance(then, dict):
        for key in then:
            assert_same_types(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same_types(*pair)


@pytest.mark.parametrize("name", surface.CALLS)
def test_commands(record, name):
    now, then = surface.command(name), record["commands"][name]
    for key in ("code", "files", "columns"):
        assert now.get(key) == then.get(key)
    assert_same_types(now["json"], then["json"])
    for key in then["json"].keys() - FREE:
        value = then["json"][key]
        if key in ("input", "output") and value:
            value = os.path.normpath(value)
        elif key == "written":
            value = list(map(os.path.normpath, value))
        elif key == "version":
            value = __version__
        rounded = isinstance(value, float) or key == "lambdas"
        assert now["json"][key] == (pytest.approx(value, rel=1e-3) if rounded else value), key
    np.testing.assert_allclose(now.get("pixels", 0), then.get("pixels", 0), atol=1)
    if name.startswith("run"):
        assert now["json"]["iterations"] == then["json"]["iterations"]
        np.testing.assert_allclose(now["log"], then["log"], rtol=1e-4, atol=1e-6)
