PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find streamcodec/kernels -name '*.[ch]')

.PHONY: demo test lint mutants wheels check-wheel check-windows check-aarch64 check-oldest check-newest clean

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

# spec/conformance.md describes this. ARGS names the chapters.
mutants: .venv/has-test
	$(BIN)/python -m spec.mutants $(ARGS)

# docs/contributing.md describes these. ARGS goes to the script: platforms, or arguments for pytest.
wheels:
	scripts/build_wheels.sh $(ARGS)

check-wheel:
	scripts/check_wheel.sh

check-windows: .venv/has-test
	scripts/check_windows.sh $(ARGS)

check-aarch64: .venv/has-test
	scripts/check_aarch64.sh

check-oldest check-newest: check-%:
	scripts/check_versions.sh $* $(ARGS)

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
