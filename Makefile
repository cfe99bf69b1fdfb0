PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard streamcodec/kernels/*.[ch])

.PHONY: demo test lint clean

demo: .venv/has-demo
	@echo "Running the demo."
	$(BIN)/sbc demo

test: .venv/has-test
	$(BIN)/python -m pytest -q -n auto

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@echo "Making a virtual environment in .venv."
	$(PYTHON) -m venv .venv

# Installs the project in place with the extra that the stem names, and compiles the kernels.
.venv/has-%: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Installing the packages for 'make $*', then compiling the C kernels. This takes a few minutes, once."
	$(BIN)/python -m pip install -e ".[$*]"
	@touch $@

clean:
	rm -rf .venv build dist *.egg-info streamcodec/kernels/*.so
