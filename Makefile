# Needs only Rust and Python 3.11 or later. Everything else goes into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(BIN)/python
# Packages are installed without bytecode, so Python must keep it for the modules that are used.
unexport PYTHONDONTWRITEBYTECODE

# With the bindings selected too, the tests reuse the libraries that `build` compiled.
RUST_TESTS := cargo test --release --locked --package elrs --package elrs-bindings

.PHONY: demo test lint clippy bench docs dist build

demo: build
	$(BIN)/python examples/mroz_logit.py

test: .venv/development build
	$(RUST_TESTS) --quiet --no-run & $(BIN)/pytest --numprocesses=auto --dist=worksteal; status=$$?; wait; exit $$status
	$(RUST_TESTS)

lint: .venv/development clippy
	cargo fmt --all --check
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache --no-logo

clippy: | .venv/bin/python
	cargo clippy --quiet --locked --workspace --all-targets -- --deny warnings

bench: .venv/development build
	$(BIN)/python benches/wald.py
	$(BIN)/python benches/compare.py

docs: .venv/development
	$(BIN)/mkdocs build --strict

dist: .venv/development
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/maturin sdist --out dist
	$(BIN)/twine check --strict dist/*

build: .venv/runtime
	$(BIN)/maturin develop --release --locked

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/runtime: requirements.lock | .venv/bin/python
	$(BIN)/python -m pip install --quiet --no-compile --constraint requirements.lock maturin numpy pandas formulaic narwhals tqdm
	touch $@

.venv/development: .venv/runtime
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --requirement requirements.lock
	touch $@
