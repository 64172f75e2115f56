name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  # It also makes the archives of the MEX file.
  test:
    uses: ./.github/workflows/test.yml

  build:
    strategy:
      matrix:
        system: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # Before any other build, whose files would be copied into the container.
      - run: pip install cibuildwheel twine && cibuildwheel --output-dir dist && twine check --strict dist/*.whl
      - run: cargo build --release --locked --workspace && packaging/archive.sh library dist
      - uses: actions/upload-artifact@v4
        with:
          name: build-${{ matrix.system }}
          path: dist

  draft:
    needs: [test, build]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: pipx run build --sdist
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --notes-file CHANGELOG.md
        env:
          GH_TOKEN: ${{ github.token }}
