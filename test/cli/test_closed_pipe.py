"""A verb whose output has no reader, as under ``| head``, still ends as it would have."""

import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("unbuffered", "method", "status"), [("", "iidob", 0), ("1", "none", 1)])
def test_a_closed_pipe_changes_no_exit_status(unbuffered, method, status):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["check", "planar", f"--set=safety.method={method}"]
    result = subprocess.run(
        [sys.executable, "-m", "iidob_ros", *words],
        stdout=writer,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
        timeout=300,
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (status, b"")
