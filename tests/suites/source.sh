# What is committed builds and runs outside the checkout: from the archive, a clone and FetchContent.
. tests/common.sh
need git make cargo cmake
[ -e .git ] || skip "this is not a git checkout"
outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT
# The three builds share their compiled dependencies, which the checkout's own build seeds.
export CARGO_TARGET_DIR=$outside/target
mkdir -p "$CARGO_TARGET_DIR/release"
for part in deps build .fingerprint; do [ ! -d "$LIB_DIR/$part" ] || cp -Rp "$LIB_DIR/$part" "$CARGO_TARGET_DIR/release"; done
# Each compiles the crate itself, but does not optimise it: that takes most of a build's time, and
# tells nothing of whether a file is missing. Cargo finds this file above all three trees.
mkdir "$outside/.cargo"
printf '[profile.release.package.crfdr]\nopt-level = 0\n[profile.release.package.crfdr-cli]\nopt-level = 0\n' > "$outside/.cargo/config.toml"
main_job() {
    cargo clean --quiet --release --package crfdr --manifest-path "$1/Cargo.toml"
    make -s -C "$1" run > "$out/log" 2>&1 || { cat "$out/log"; fail "make run in $1"; }
    holds '$3 <= 0.12' "$out/log" '^held-out RMSE'
}

rm -f build/crfdr-*.tar.gz
make -s dist
tar -xzf build/crfdr-*.tar.gz -C "$outside"
main_job "$outside"/crfdr-*

git init --quiet --bare "$outside/origin.git"
git -C "$outside/origin.git" fetch --quiet --update-shallow "$PWD" HEAD:refs/heads/main
git clone --quiet --branch main "file://$outside/origin.git" "$outside/clone"
main_job "$outside/clone"

cmake -S tests/outside -B "$outside/fetched" -DCRFDR_URL="file://$outside/origin.git" > "$out/log" 2>&1 &&
    cmake --build "$outside/fetched" >> "$out/log" 2>&1 || { cat "$out/log"; fail FetchContent; }
"$outside/fetched/shared" && "$outside/fetched/static" || fail "the programs built through FetchContent"

# The crate holds only what a build needs, and builds.
cd "$outside/clone"
cargo package --quiet --list --locked | grep -vE '^(src/.*\.rs|include/.*|Cargo\..*|\.cargo_vcs_info.json|LICENSE-.*|(README|CHANGELOG)\.md)$' &&
    fail "the crate holds more than a build needs"
cargo package --quiet --locked --no-verify 2> "$out/log" || { cat "$out/log"; fail "cargo package"; }
mkdir "$outside/crate"
tar -xzf "$CARGO_TARGET_DIR"/package/crfdr-*.crate -C "$outside/crate" --strip-components 1
cargo build --quiet --release --locked --manifest-path "$outside/crate/Cargo.toml"
