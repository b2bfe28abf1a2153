"""What setup.py asks of the compiler, on platforms that the tests do not run on."""

import platform
import runpy
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import pytest


def build_arguments(monkeypatch, system="Linux", machine="x86_64", is_free_threaded=False):
    arguments = {}
    setuptools = SimpleNamespace(Extension=lambda name, **given: given, setup=arguments.update)
    monkeypatch.setitem(sys.modules, "setuptools", setuptools)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sysconfig, "get_config_var", {"Py_GIL_DISABLED": is_free_threaded}.get)
    runpy.run_path(str(Path(__file__).parents[1] / "setup.py"))
    return arguments["ext_modules"][0], arguments["options"]


@pytest.mark.parametrize("is_free_threaded", [False, True])
def test_free_threaded_python_is_not_asked_for_the_limited_api(is_free_threaded, monkeypatch):
    kernel, options = build_arguments(monkeypatch, is_free_threaded=is_free_threaded)
    asked = [kernel["py_limited_api"], kernel["define_macros"], options]
    assert list(map(bool, asked)) == [not is_free_threaded] * 3


@pytest.mark.parametrize("machine", ["x86_64", "arm64"])
def test_on_macos_only_the_x86_half_is_kept_from_fusing(machine, monkeypatch):
    flags = build_arguments(monkeypatch, "Darwin", machine)[0]["extra_compile_args"]
    assert flags.count("-ffp-contract=off") == 1
    assert flags[flags.index("-ffp-contract=off") - 1] == "-Xarch_x86_64"
