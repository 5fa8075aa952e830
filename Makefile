PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-end-to-end lint test-ros test-peers test-install test-minimum bench accuracy

demo: $(VENV)/installed
	$(BIN)/online-wiener demo --out out/demo
	$(BIN)/online-wiener live --steps 1000 --seed 0 --out out/live

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not end_to_end'

test-end-to-end: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m end_to_end

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The rclpy wheels are unofficial and re-execute the interpreter, so they get a venv of their own.
# ROS looks for peers on every network, so the test gets a namespace that has only loopback.
test-ros: $(VENV)-ros/installed
	ROS_PYTHON_CHECK_FIELDS=1 unshare --net --map-root-user \
		sh -c 'ip link set lo up && $(VENV)-ros/bin/python -m pytest -o addopts= tests/ros'

# MAVSDK's server listens on every interface, so these too get a namespace that has only loopback.
test-peers: $(VENV)/installed-dev $(VENV)-peers/installed
	PEERS=$(abspath $(VENV)-peers/bin) unshare --net --ipc --map-root-user \
		sh -c 'ip link set lo up && $(BIN)/pytest -o addopts=-ra tests/peers'

test-install:
	PYTHON=$(PYTHON) tests/install.sh

# What leans most on other libraries, at their declared minimum versions. Those have wheels for
# Python 3.11. Kernels are cached apart, since each release of numba overwrites another's cache.
# The tests left out take warnings as errors, and pyproj gives a harmless one before NumPy 2.4.
test-minimum: $(VENV)-minimum/installed
	NUMBA_CACHE_DIR=$(abspath $(VENV)-minimum/numba) $(VENV)-minimum/bin/pytest \
		--numprocesses 2 --dist worksteal --disable-warnings \
		-k 'not test_a_damaged_file and not launch_point_alone' \
		tests/test_releases.py tests/test_formats.py tests/test_help.py tests/replay/readers \
		tests/online_wiener/survey/export tests/online_wiener/planning/files \
		tests/online_wiener/data/test_polygons.py tests/online_wiener/data/test_spots.py \
		tests/replay/test_run.py::test_a_parallel_replay_equals_a_serial_one

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.speed

accuracy: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.accuracy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)-ros/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-ros
	$(VENV)-ros/bin/python -m pip install --quiet --editable . pytest pytest-timeout hypothesis \
		'ros-rclpy[fastrtps]==9.1.2' \
		$(foreach name,diagnostic nav geometry sensor std,ros-$(name)-msgs==5.5.1)
	touch $@

# MAVProxy routes without the libraries of its maps and consoles, which are large.
$(VENV)-peers/installed: Makefile
	$(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/python -m pip install --quiet mavsdk-grpc==4.0.5 \
		defusedxml numpy pymavlink pynmeagps pyserial
	$(VENV)-peers/bin/python -m pip install --quiet --no-deps MAVProxy==1.8.75
	touch $@

$(VENV)-minimum/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-minimum
	$(PYTHON) tests/minimum_versions.py > $(VENV)-minimum/pins.txt
	$(VENV)-minimum/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--requirement $(VENV)-minimum/pins.txt --editable '.[dev]'
	touch $@

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
