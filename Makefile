PYTHON ?= python3
JAZZY_PYTHON ?= python3.12
INSTALL = -m pip install --quiet --disable-pip-version-check --prefer-binary

# A sourced ROS is used as it is. Without one, ROS comes as wheels.
ifeq ($(shell test -n "$$AMENT_PREFIX_PATH" && $(PYTHON) -c "import rclpy" 2>/dev/null && echo yes),yes)
VENV_OPTIONS = --system-site-packages
ROS_EXTRA =
# launch_testing's pytest plugin uses hook arguments that later versions dropped.
TEST_PINS = "pytest<8"
else
ROS_EXTRA = ros
endif

.PHONY: venv demo quick test lint test-jazzy bench docs

venv: .venv/installed-run

demo: .venv/installed-run
	ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST .venv/bin/iidob run manipulator --out runs/demo-$$(date +%Y%m%d-%H%M%S)

# These run several processes and mostly wait for them, so no heavy test may run beside them.
# A stall of the host disarms a bridge, so its tests get the machine to themselves.
WAITING = closed_loop lockstep markers node_inputs node_topics obstacle_topics record_and_play
ALONE = bridge bridge_controller bridge_servos run_verdict
REAL_TIME = $(WAITING) $(ALONE)

test: lint
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal $(REAL_TIME:%=--ignore=test/ros/test_%.py)
	.venv/bin/python -m pytest --numprocesses 2 --dist loadfile $(WAITING:%=test/ros/test_%.py)
	.venv/bin/python -m pytest $(ALONE:%=test/ros/test_%.py)

quick: lint
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal -m "not slow" --ignore=test/ros

lint: .venv/installed-all
	.venv/bin/python -m ruff check
	.venv/bin/python -m ruff format --check
	.venv/bin/python -m mypy

test-jazzy: .venv-jazzy/installed
	.venv-jazzy/bin/python -m pytest test/ros

# cbfpy has two fast set-ups, and they need different versions of JAX.
bench: .venv-bench/installed .venv-bench-jax/installed
	.venv-bench/bin/python benchmarks/speed.py .venv-bench/bin/python .venv-bench-jax/bin/python

docs: .venv/installed-run
	.venv/bin/python -m iidob_ros.settings.text.table docs/parameters.md
	.venv/bin/python docs/reference.py

.venv/installed-run: setup.py
	@echo "Installing into .venv ..."
	test -x .venv/bin/python || $(PYTHON) -m venv $(VENV_OPTIONS) .venv
	.venv/bin/python $(INSTALL) --editable ".$(ROS_EXTRA:%=[%])"
	touch $@

.venv/installed-all: .venv/installed-run
	.venv/bin/python $(INSTALL) --no-compile --editable ".[$(ROS_EXTRA:%=%,)xacro,meshes,mujoco,test]" $(TEST_PINS)
	touch $@

.venv-jazzy/installed: setup.py
	$(JAZZY_PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/python $(INSTALL) --editable ".[ros-jazzy,xacro]" pytest
	touch $@

.venv-bench/installed: setup.py
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python $(INSTALL) --editable ".[bench]" example-robot-data
	touch $@

.venv-bench-jax/installed:
	$(PYTHON) -m venv .venv-bench-jax
	.venv-bench-jax/bin/python $(INSTALL) cbfpy jax==0.4.30 jaxlib==0.4.30
	touch $@
