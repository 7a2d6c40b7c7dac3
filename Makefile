# docs/contributing.md describes the targets, and docs/install.md the ways to install.

export PG_LSH_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pg_lsh
PYTHON := $(PG_LSH_CACHE)/venv/bin/python
CARGO ?= cargo
BUILD_ROOT ?= $(or $(CARGO_TARGET_DIR),target)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)

.DEFAULT_GOAL := build
GOALS := $(or $(MAKECMDGOALS),build)

# Which PostgreSQL: PG=<major>, else PG_CONFIG, else the one on the PATH for what is to be installed
# and 18 for what runs on a private server.
ifneq ($(filter-out clean venv test-core,$(GOALS)),)
  ifdef PG
    override PG_CONFIG := $(shell scripts/pg-config $(PG))
  else ifneq ($(PG_CONFIG)$(filter build install uninstall package,$(GOALS)),)
    override PG_CONFIG := $(shell scripts/pg-config $(or $(PG_CONFIG),pg_config))
  else
    override PG_CONFIG := $(shell scripts/pg-config 18)
  endif
  ifeq ($(PG_CONFIG),)
    $(error no PostgreSQL to build for)
  endif
  PG_MAJOR := $(shell '$(PG_CONFIG)' --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
endif

# pgrx is rebuilt for each PostgreSQL, so each version but the default has a directory of its own.
OTHER_MAJOR := $(filter-out 18,$(PG_MAJOR))
TARGET := $(abspath $(BUILD_ROOT)$(OTHER_MAJOR:%=/pg%))
CORE_TARGET := $(abspath $(BUILD_ROOT))
CARGO_FLAGS := --release --target-dir $(TARGET) $(OTHER_MAJOR:%=--no-default-features --features pg%)

export PG_CONFIG
export PGRX_PG_CONFIG_PATH := $(PG_CONFIG)
# The files to install: lib/ and extension/. The harness copies them to its private servers.
export PG_LSH_STAGE := $(TARGET)/stage

.PHONY: build install venv test test-core test-server soak lint clean

build:
	$(CARGO) build $(CARGO_FLAGS)
	@scripts/stage $(TARGET)/release $(PG_LSH_STAGE)

install: build
	install -d "$(DESTDIR)$$('$(PG_CONFIG)' --pkglibdir)" "$(DESTDIR)$$('$(PG_CONFIG)' --sharedir)/extension"
	install -m 755 $(PG_LSH_STAGE)/lib/* "$(DESTDIR)$$('$(PG_CONFIG)' --pkglibdir)"
	install -m 644 $(PG_LSH_STAGE)/extension/* "$(DESTDIR)$$('$(PG_CONFIG)' --sharedir)/extension"

venv:
	@scripts/venv requirements.txt

test: test-core test-server

test-core:
	$(CARGO) test --release --target-dir $(CORE_TARGET) -p lsh-core

test-server: build venv
	$(PYTHON) -m pytest -m 'not soak' $(T)

soak: build venv
	$(PYTHON) -m pytest -m soak --timeout 0 $(T)

lint: venv
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(CARGO_FLAGS) --workspace --all-targets -- -D warnings
	$(PYTHON) -m ruff check
	$(PYTHON) -m ruff format --check
	$(PYTHON) -m mypy

clean:
	$(CARGO) clean --target-dir $(BUILD_ROOT)
	rm -rf dist

# A target that runs a private server depends on `build` and `venv`, adds its own packages with
# `scripts/venv <requirements file>`, and runs $(PYTHON).
-include bench/bench.mk
