# Each target installs what it needs first. With no ROS 2 sourced, that includes ROS 2 itself: see scripts/setup.

ROS := scripts/ros-env
# cargo with what the `ros` feature needs; `make build` writes it.
ROS_CARGO := $(ROS) build/marker_disambig/cargo

.PHONY: build demo test lint test-rust test-programs test-install bench study
.NOTPARALLEL:

build:
	scripts/setup
	@echo "Building with colcon. The first time takes several minutes."
	$(ROS) colcon build --paths .

demo: build
	$(ROS) python3 scripts/demo.py

test: lint test-rust test-programs test-install

lint: build
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	$(ROS_CARGO) clippy --locked --all-targets --features ros -- -D warnings
	$(ROS) ruff format --check
	$(ROS) ruff check
	$(ROS) mypy

test-rust: build
	$(ROS_CARGO) test --locked --features ros

test-programs: build
	scripts/setup --tests
	MARKER_DISAMBIG=$(CURDIR)/install/marker_disambig/bin/marker_disambig $(ROS) pytest

test-install:
	scripts/test-install

bench: build
	scripts/setup --bench
	$(ROS) benches/run

study:
	cargo run --locked --release -- study comparison
	cargo run --locked --release -- study seeds
