name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    container: debian:12
    steps:
      # With git there, the checkout has the history that the tests of earlier releases need.
      - run: apt-get update -qq && apt-get install -y -qq ca-certificates git && git config --global safe.directory '*'
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: .ci/run

  portable:
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/portable
        shell: bash

  matlab:
    strategy:
      fail-fast: false
      matrix:
        # windows-2022 has Visual Studio 2022. Later images have only 2026, which not every MATLAB finds.
        system: [ubuntu-22.04, macos-latest, windows-2022]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v4
      - run: cargo build --release --locked --workspace
      - uses: matlab-actions/setup-matlab@v2
      - uses: matlab-actions/run-command@v2
        with:
          command: addpath tests/matlab; build_and_test
      - run: packaging/archive.sh mex dist
        shell: bash
      - uses: actions/upload-artifact@v4
        with:
          name: mex-${{ matrix.system }}
          path: dist
