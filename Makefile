PYTHON ?= python3
JAZZY_PYTHON ?= python3.12
INSTALL = -m pip install --quiet --disable-pip-version-check --prefer-binary

# A sourced ROS is used as it is. Without one, ROS comes as wheels.
ifeq ($(shell test -n "$$AMENT_PREFIX_PATH" && $(PYTHON) -c "import rclpy" 2>/dev/null && echo yes),yes)
VENV_OPTIONS = --system-site-packages
RUN_EXTRAS = xacro
# launch_testing's pytest plugin uses hook arguments that later versions dropped.
TEST_PINS = "pytest<8"
else
RUN_EXTRAS = ros,xacro
endif

.PHONY: venv demo test lint test-jazzy bench

venv: .venv/installed-all

demo: .venv/installed-run
	ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST .venv/bin/iidob run manipulator --out runs/demo-$$(date +%Y%m%d-%H%M%S)

test: lint
	.venv/bin/python -m pytest

lint: venv
	.venv/bin/python -m ruff check
	.venv/bin/python -m ruff format --check
	.venv/bin/python -m mypy

test-jazzy: .venv-jazzy/installed
	.venv-jazzy/bin/python -m pytest test/ros

bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/speed.py

.venv/installed-run: setup.py
	@echo "Installing into .venv ..."
	test -x .venv/bin/python || $(PYTHON) -m venv $(VENV_OPTIONS) .venv
	.venv/bin/python $(INSTALL) --editable ".[$(RUN_EXTRAS)]"
	touch $@

.venv/installed-all: .venv/installed-run
	.venv/bin/python $(INSTALL) --editable ".[$(RUN_EXTRAS),mujoco,test]" $(TEST_PINS)
	touch $@

.venv-jazzy/installed: setup.py
	$(JAZZY_PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/python $(INSTALL) --editable ".[ros-jazzy,xacro]" pytest
	touch $@

.venv-bench/installed: setup.py
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python $(INSTALL) --editable ".[bench]" example-robot-data
	touch $@
