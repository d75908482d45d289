# Each target makes its own environment: on the sourced ROS 2 if there is one, else on its wheels.
PYTHON ?= python3
ROS ?= jazzy
ROBOT ?= vehicle
HUMBLE_PYTHON ?= python3.10
HUMBLE = build/venv-humble

ifneq ($(and $(ROS_DISTRO),$(shell $(PYTHON) -c 'import rclpy; print(1)' 2>/dev/null)),)
VENV ?= .venv-sourced
VENV_FLAGS = --system-site-packages
# ROS's messages are compiled against the NumPy that it came with.
PIN = numpy==$(shell $(PYTHON) -c 'import numpy; print(numpy.__version__)')
else
VENV ?= .venv-$(ROS)
WHEELS = $(if $(filter jazzy,$(ROS)),ros,$(ROS)),
GENERATORS = $(VENV)/generators
endif
BIN = $(VENV)/bin
INSTALL = PYTHONWARNINGS='ignore:Editable installation' \
  $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIN)
# A sourced ROS brings pytest plugins of its own, which can fail to load in a newer pytest.
# The tests start many programs, so bytecode is kept.
TEST_ENV = PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 PYTHONDONTWRITEBYTECODE=
WORKERS = -p xdist -n 2 --maxschedchunk 1

.PHONY: install demo test test-humble lint bench picture

install: $(VENV)/installed
	@echo 'For the sse command: source $(BIN)/activate'

demo: $(VENV)/installed
	@$(BIN)/sse_demo --robot $(ROBOT) --out out/demo --force

test: $(VENV)/installed $(GENERATORS)
	$(TEST_ENV) $(BIN)/python -m pytest $(WORKERS) $(ARGS)

# The tests that need no ROS, on Humble's Python, NumPy and SciPy.
test-humble: $(HUMBLE)/installed
	$(TEST_ENV) $(HUMBLE)/bin/python -m pytest $(WORKERS) --ignore test/ros $(ARGS)

lint: $(VENV)/installed
	@$(INSTALL) ruff mypy types-PyYAML import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/installed
	@$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m bench $(ARGS)

# The README's picture.
picture: demo
	chromium --headless $(if $(filter 0,$(shell id -u)),--no-sandbox) --disable-background-networking \
	  --hide-scrollbars --window-size=760,520 --screenshot=docs/demo.png out/demo/picture.html

$(VENV)/installed: setup.py
	@echo 'Installing into $(VENV); this takes a minute, once.'
	@$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	@touch $(VENV)/COLCON_IGNORE
	@$(INSTALL) --upgrade pip
	@$(INSTALL) --editable '.[$(WHEELS)forensics,fleet,test]'
	@touch $@

# For the tests alone, which build the ROS types that have no wheel.
$(VENV)/generators: $(VENV)/installed
	@$(INSTALL) --editable '.[$(ROS)-generators]'
	@touch $@

$(HUMBLE)/installed: setup.py
	@$(HUMBLE_PYTHON) -m venv $(HUMBLE)
	@touch $(HUMBLE)/COLCON_IGNORE
	@$(HUMBLE)/bin/python -m pip install --quiet --disable-pip-version-check \
	  'numpy==1.21.*' 'scipy==1.8.*' --editable '.[forensics,fleet,test]'
	@touch $@
