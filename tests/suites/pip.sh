# The committed Python package installs into fresh environments outside the checkout: from a git URL,
# from the root, and as a wheel that is built from the source archive.
. tests/common.sh
need git cargo python3
[ -e .git ] || skip "this is not a git checkout"
python3 -c 'import ensurepip' 2> /dev/null || skip "python3 cannot make virtual environments"
outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT
unset PYTHONPATH CRFDR_LIBRARY
# As in source.sh, the dependencies come from the checkout's build and the crate is not optimised.
# pip unpacks under TMPDIR, so cargo finds this configuration above every tree.
export CARGO_TARGET_DIR=$outside/target TMPDIR=$outside/tmp
mkdir -p "$CARGO_TARGET_DIR/release" "$TMPDIR" "$outside/.cargo"
for part in deps build .fingerprint; do [ ! -d "$LIB_DIR/$part" ] || cp -Rp "$LIB_DIR/$part" "$CARGO_TARGET_DIR/release"; done
printf '[profile.release.package.crfdr]\nopt-level = 0\n' > "$outside/.cargo/config.toml"

# This clone is older than the first build, so cargo takes that build to be good for it too.
git init --quiet --bare "$outside/origin.git"
git -C "$outside/origin.git" fetch --quiet --update-shallow "$PWD" HEAD:refs/heads/main
git clone --quiet --branch main "file://$outside/origin.git" "$outside/clone"
{
    first_example docs/python.md python
    echo "assert np.allclose(fit.toarray(), truth, atol=1e-3)"
    echo "import importlib.metadata as m, importlib.resources as r"
    echo "assert m.version('crfdr') == crfdr.__version__ and (r.files('crfdr') / 'py.typed').is_file()"
    echo "assert {d.name for d in m.distributions()} - {'pip', 'setuptools'} == {'crfdr', 'numpy'}"
} > "$outside/example.py"
cd "$outside"

logged() { "$@" >> "$out/log" 2>&1 || { cat "$out/log"; fail "$*"; }; }
# install NAME WHAT installs into a new environment of that name, and runs the example there.
install() {
    python3 -m venv "$outside/$1"
    logged "$outside/$1/bin/pip" install --verbose --no-compile "$2"
    "$outside/$1/bin/python" "$outside/example.py" > /dev/null || fail "the example, installed from $2"
}

install from-git "git+file://$outside/origin.git@main"
(cd clone && install from-root .)
logged from-root/bin/pip install build 'auditwheel>=6.8' twine
logged from-root/bin/python -m build --outdir dist clone
compiled=$(grep -c 'Compiling crfdr ' "$out/log" || true)
[ "$compiled" -le 1 ] || fail "the crate was compiled $compiled times"
# What a release uploads. The library needs no other to be copied in, so only the tag changes.
logged from-root/bin/auditwheel repair --patcher none --wheel-dir repaired dist/*.whl
logged from-root/bin/twine check --strict dist/*.tar.gz repaired/*.whl
# The wheel must stand alone.
rm -rf clone target
install from-wheel repaired/crfdr-*-py3-none-*manylinux*.whl
