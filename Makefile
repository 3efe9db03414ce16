# Each target installs what it needs first. With no ROS 2 sourced, that includes ROS 2 itself: see scripts/setup.

ROS := scripts/ros-env
# cargo with what the `ros` feature needs; `make build` writes it.
ROS_CARGO := $(ROS) build/marker_disambig/cargo
# Everything uses colcon's target folder and the release profile, so that each dependency is compiled once.
export CARGO_TARGET_DIR := $(CURDIR)/build/marker_disambig/target
RELEASE := --locked --release
# For the tests, this crate alone is compiled with its checks on.
OURS := --config profile.release.package.marker_disambig
CHECKED := $(OURS).debug-assertions=true $(OURS).overflow-checks=true $(OURS).opt-level=2

.PHONY: build demo test lint test-rust test-programs test-install bench study
.NOTPARALLEL:

build:
	scripts/setup
	$(ROS) scripts/build

demo: build
	$(ROS) python3 scripts/demo.py

test: lint test-rust test-programs test-install

lint: build
	cargo fmt --check
	cargo clippy $(RELEASE) --all-targets -- -D warnings
	$(ROS_CARGO) clippy $(RELEASE) --all-targets --features ros -- -D warnings
	$(ROS) ruff format --check
	$(ROS) ruff check
	$(ROS) mypy

test-rust: build
	$(ROS_CARGO) test $(RELEASE) $(CHECKED) --features ros --lib
	$(if $(wildcard ../shared/scenes),$(ROS_CARGO) test $(RELEASE) $(CHECKED) --features ros --lib -- --ignored tests::shared)
	$(ROS_CARGO) test $(RELEASE) --features ros --doc

test-programs: build
	scripts/setup --tests
	MARKER_DISAMBIG=$(CURDIR)/install/marker_disambig/bin/marker_disambig $(ROS) pytest

test-install:
	scripts/test-install
	scripts/test-pip-install

bench: build
	scripts/setup --bench
	$(ROS) benches/run

study:
	cargo run $(RELEASE) -- study comparison
	cargo run $(RELEASE) -- study seeds
