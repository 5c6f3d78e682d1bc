name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  wheels:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.13" }
          - { os: macos-latest, python: "3.12" }
          - { os: windows-latest, python: "3.12" }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install without a compiler
        run: python -m pip install --only-binary ":all:" ".[all]"
      - name: Design and compare on two cores
        run: |
          oed example square demo
          oed design demo/problem.toml --out demo/design --jobs 2
          oed compare demo/problem.toml demo/design/design.csv --out demo/compare --jobs 2 --draws 4 --random 3
      # The public data sets are not here, so their tests skip. With CI=true they would fail.
      - name: The everyday tests
        run: |
          python -m pip install ".[test]"
          CI=false python -m pytest -n logical --ignore tests/fenics
      - name: Spawned workers
        run: python -m pytest -m slow tests/parallel/test_local.py

  conda:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
      - name: Design on two cores, with conda-forge's BLAS and IPOPT
        run: oed example square demo && oed design demo/problem.toml --out demo/design --jobs 2
      - run: python -m pip install ".[test]" "numpy<2"
      - run: CI=false python -m pytest tests/design/test_interior_point.py tests/fenics

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint docs
