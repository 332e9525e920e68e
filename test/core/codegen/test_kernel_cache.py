"""Compiled kernels: the cache, and running without one."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support.small_systems import chain, safety_filter

import iidob_ros as iidob
from iidob_ros.core.codegen.kernel import load

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler"),
]

SCRIPT = """
import casadi as ca
from iidob_ros.core.codegen.kernel import Kernel
x = ca.SX.sym("x")
kernel = Kernel({"x": x}, {"y": 3 * x})
kernel.inputs["x"][:] = 2
kernel.run()
print(kernel.compiled, kernel.outputs["y"][0])
"""


def start(arguments, **environment):
    variables = os.environ | {key: str(value) for key, value in environment.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=variables, **pipes)


def finish(process):
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return out.strip(), err


def test_five_processes_at_once_compile_once(tmp_path):
    counter = tmp_path / "cc"
    counter.write_text(f'#!/bin/sh\necho >> "{tmp_path}/calls"\nsleep 1\nexec cc "$@"\n')
    counter.chmod(0o755)
    processes = [start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path, CC=counter) for _ in range(5)]
    assert [finish(process)[0] for process in processes] == ["True 6.0"] * 5
    assert (tmp_path / "calls").read_text() == "\n"


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:4200] + b"\xff" * 9 + b[4209:]],
)
def test_a_damaged_entry_is_built_again(tmp_path, damage):
    finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path))
    [entry] = tmp_path.glob("iidob_ros/*.so")
    entry.write_bytes(broken := damage(entry.read_bytes()))
    assert finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path)) == ("True 6.0", "")
    assert entry.read_bytes() != broken


@pytest.mark.parametrize("mode", [0o707, 0o770])
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, mode):
    (tmp_path / "iidob_ros").mkdir()
    (tmp_path / "iidob_ros").chmod(mode)
    out, err = finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path))
    assert out == "False 6.0"
    assert "another user can write" in err


def test_a_warm_cache_needs_no_compiler(tmp_path):
    finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path))
    assert finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path, CC="absent")) == ("True 6.0", "")


def test_a_compiler_that_fails_is_named(tmp_path):
    out, err = finish(start(["-c", SCRIPT], XDG_CACHE_HOME=tmp_path, CC="false"))
    assert out == "False 6.0"
    assert "false failed" in err


def test_without_a_compiler_one_warning_and_the_same_numbers(tmp_path):
    tables, warnings = [], []
    cold = {"CC": "absent", "XDG_CACHE_HOME": tmp_path}
    for name, environment in (("compiled", {}), ("interpreted", cold)):
        command = ["-m", "iidob_ros", "simulate", "manipulator", "--duration", 1]
        warnings.append(finish(start([*command, "--out", tmp_path / name], **environment))[1])
        tables.append(np.loadtxt(tmp_path / name / "trajectory.csv", delimiter=",", skiprows=1))
    assert [text.count("interpreter") for text in warnings] == [0, 1]
    assert "no C compiler" in warnings[1]
    np.testing.assert_allclose(*tables, rtol=0, atol=1e-9)


def test_other_gains_need_no_compile_but_another_model_does(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def entries_after(system, **options):
        safety = safety_filter(system, **options)
        load(safety.kernel, safety.source.kernel, safety.observer.kernel)
        return len(list(tmp_path.glob("iidob_ros/*.so")))

    first = entries_after(chain(2), braking_rate=2)
    assert first >= 3
    tuned = {"gains": iidob.BarrierGains((7, 3)), "observer": iidob.ObserverGains(gamma=80, eta=2)}
    assert entries_after(chain(2), limits=iidob.InputLimits(30), braking_rate=4, **tuned) == first
    assert entries_after(chain(2, lambda x: x[0]), braking_rate=2) > first
