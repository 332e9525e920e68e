"""The twin: a Panda in MuJoCo with a real arm's faults, written without any of this package.

It lies beside the folder that ``IIDOB_TEST_DATA`` names.
"""

import functools
import importlib.util
import os
import sys
from pathlib import Path

import pytest


@functools.cache
def load_twin():
    """Its module. A test that asks for it is skipped where it is absent."""
    pytest.importorskip("mujoco")
    path = Path(os.environ.get("IIDOB_TEST_DATA", "")).absolute().parent / "twin.py"
    if not (os.environ.get("IIDOB_TEST_DATA") and path.is_file()):
        pytest.skip("needs twin.py beside the folder that IIDOB_TEST_DATA names")
    spec = importlib.util.spec_from_file_location("twin", path)
    module = sys.modules["twin"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
