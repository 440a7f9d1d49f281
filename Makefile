# Needs only Rust and Python 3.11 or later. Everything else goes into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(BIN)/python
# Packages are installed without bytecode, so Python must keep it for the modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench docs dist build

demo: build
	$(BIN)/python examples/mroz_logit.py

test: .venv/development build
	$(BIN)/pytest
	cargo test --locked --package elrs --all-features

lint: .venv/development
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- --deny warnings
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

bench: .venv/development build
	$(BIN)/python benches/compare.py

docs: .venv/development
	$(BIN)/mkdocs build --strict

dist: .venv/development
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/maturin sdist --out dist
	$(BIN)/twine check --strict dist/*

build: .venv/runtime
	$(BIN)/maturin develop --release --locked

.venv/runtime: requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint requirements.lock maturin numpy pandas formulaic narwhals tqdm
	touch $@

.venv/development: .venv/runtime
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --requirement requirements.lock
	touch $@
