# docs/contributing.md describes the targets, and docs/install.md the ways to install.

export PG_LSH_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pg_lsh
# One directory serves every PostgreSQL version: Cargo keeps a pgrx for each, and shares the rest.
export CARGO_TARGET_DIR ?= $(CURDIR)/target
PYTHON := $(PG_LSH_CACHE)/venv/bin/python

.DEFAULT_GOAL := build
GOALS := $(or $(MAKECMDGOALS),build)

# Which PostgreSQL: PG=<major>, else PG_CONFIG, else the one on the PATH for what is to be installed
# and 18 for what runs on a private server.
ifneq ($(filter-out clean venv test-core test-neon check-pg17 wheel,$(GOALS)),)
  FALLBACK := $(if $(filter build install uninstall package,$(GOALS)),pg_config,18)
  override PG_CONFIG := $(shell PG_LSH_CACHE='$(PG_LSH_CACHE)' scripts/pg-config '$(or $(PG),$(PG_CONFIG),$(FALLBACK))')
  ifeq ($(PG_CONFIG),)
    $(error no PostgreSQL to build for)
  endif
  PG_MAJOR := $(shell '$(PG_CONFIG)' --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
endif

# 18 is the default feature. Naming it would make `make` and plain `cargo` undo each other's builds.
FEATURES := $(patsubst %,--no-default-features --features pg%,$(filter-out 18,$(PG_MAJOR)))

export PG_CONFIG
export PGRX_PG_CONFIG_PATH := $(PG_CONFIG)
# The files to install. The harness copies them to its private servers.
export PG_LSH_STAGE := $(abspath $(CARGO_TARGET_DIR))/stage/pg$(PG_MAJOR)

.PHONY: build install uninstall package venv old-build test test-core test-server soak snapshot
.PHONY: wheel test-frameworks test-neon lint lint-rust lint-python check-pg17 clean

build:
	@scripts/build $(PG_MAJOR) $(FEATURES)

# Root often has no Rust, so `sudo make install` takes what `make` built.
install: $(if $(shell command -v cargo)$(if $(wildcard $(PG_LSH_STAGE)),,unbuilt),build)
	@'$(PG_LSH_STAGE)/install.sh'

uninstall:
	@scripts/install.sh --remove

package: build
	@scripts/package '$(or $(DIST),dist)'

wheel:
	@scripts/venv
	'$(PYTHON)' -m pip wheel --quiet --no-deps --wheel-dir '$(or $(DIST),dist)' ./python

venv:
	@scripts/venv requirements.txt

test: test-core test-server

test-core:
	@scripts/need rust
	cargo test --release -p lsh-core

test-server: build venv
	'$(PYTHON)' -m pytest -m 'not soak' $(T)

test-frameworks: build
	@scripts/test-frameworks $(T)

test-neon:
	@scripts/test-neon

soak: build venv
	'$(PYTHON)' -m pytest -m soak --timeout 0 $(T)

# The pg_upgrade test needs a second PostgreSQL, with pg_lsh built for it.
ifdef UPGRADE_FROM
build: old-build
old-build:
	@$(MAKE) --no-print-directory build PG=$(UPGRADE_FROM) UPGRADE_FROM=
endif

snapshot: build venv
	'$(PYTHON)' -m harness.snapshot tests/releases

lint: lint-rust lint-python

lint-rust:
	@scripts/need rust libclang
	cargo fmt --all --check
	cargo clippy --release $(FEATURES) --workspace --all-targets -- -D warnings
	cargo fmt --check --manifest-path examples/rust/Cargo.toml
	cargo clippy --locked --manifest-path examples/rust/Cargo.toml -- -D warnings

lint-python:
	@scripts/venv requirements.txt bench/requirements.txt
	'$(PYTHON)' -m ruff check
	'$(PYTHON)' -m ruff format --check
	'$(PYTHON)' -m mypy

check-pg17:
	@scripts/check-pg17

clean:
	cargo clean
	rm -rf dist

# A target that runs a private server depends on `build` and `venv`, adds its own packages with
# `scripts/venv <requirements file>`, and runs $(PYTHON).
-include bench/bench.mk
