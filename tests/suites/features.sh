# The dependencies of the tests and of `complete` change no feature of the library's, so faer is compiled once for all.
. tests/common.sh
need cargo
crates() { cargo tree --quiet --locked --prefix none --format '{p} {f}' --edges "$@" | sed 's/ (\*)$//' | LC_ALL=C sort -u; }
crates normal,build > "$out/library"
crates normal,build,dev --workspace > "$out/tests"
grep -q '^faer ' "$out/library" || fail "cargo tree does not list faer"
changed=$(LC_ALL=C comm -23 "$out/library" "$out/tests")
[ -z "$changed" ] || fail "the tests turn on more features of these crates; name those under [dependencies] too: $changed"
