# Sourced by the script for each system, once that has set `target` and CC. It builds the library in CROSS_DIR.
CROSS_DIR=${CROSS_DIR:-$PWD/build/cross}
LIB_DIR=$CROSS_DIR/$target/release
mkdir -p "$LIB_DIR"
. tests/common.sh
need "$CC" cargo
build_library() { tests/cross/build "$target" "$CC" "$CROSS_DIR"; }

# The C tests and the examples. tests/c/host reads Linux's /proc and sets limits that an emulator
# ignores, and MPI would need a build of its own.
run_portable_tests() {
    local folder source status=0
    for folder in tests/c/*/; do
        [[ $folder == */host/ || $folder == */mpi/ ]] || run_c_tests "$folder" | tee -a "$out/log" || status=1
    done
    for source in c_examples/*.c; do
        [[ $source == *_mpi.c ]] || compile "$(basename "$source" .c)" "$source"
    done
    launch "$out/complete_mtx" data/fertility.mtx > "$out/complete.log"
    holds '$3 + 0 <= 0.12' "$out/complete.log" '^held-out RMSE'
    # The second run replaces the file of the first.
    for rank in 1 8; do
        launch "$out/complete" data/fertility.mtx --rank $rank --nuclear 0.3 --output "$out/filled.csv" > /dev/null
        cksum < "$out/filled.csv" >> "$out/sums"
    done
    [ "$(sort -u "$out/sums" | wc -l)" = 2 ] || fail "complete did not replace its output"
    echo "$target: $(grep -c '^ok' "$out/log") passed, $(grep -c '^FAILED' "$out/log") failed"
    return $status
}
