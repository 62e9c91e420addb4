# The targets that .ci/run makes. Each creates its own environment.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  OPENBLAS_NUM_THREADS: 1

jobs:
  make:
    name: ${{ matrix.targets }} (${{ matrix.python }})
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11"]
        targets:
          - lint docs
          - demo test
          - test-slow
          - test-instruction-sets test-sanitizers
          - test-wheel test-exporters-ngsolve
          - test-petsc-conda  # the runner has conda
        include:
          - {python: "3.13", targets: test}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # The runner's own CONDA names a folder, and the Makefile's a program.
      - run: make ${{ matrix.targets }} CONDA="$CONDA/bin/conda"

  petsc-debian:
    runs-on: ubuntu-24.04
    container: debian:12
    timeout-minutes: 60
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v6
      - run: make test-petsc
