# Each C example runs against the shared library, and shows what the docs say.
. tests/common.sh
for name in minimal complete_mtx correlation factor_analysis inpaint lyapunov max_cut phase_retrieval regression saddle_escape tomography tracks; do compile $name c_examples/$name.c; done

"$out/minimal" | grep -q "singular values 3.0000 2.0000" || fail minimal
diff <(first_example README.md c) <(tail -n +2 c_examples/minimal.c) || fail "the README's example is not minimal.c"

"$out/complete_mtx" data/fertility.mtx > "$out/log"
holds '$3 <= 0.12' "$out/log" '^held-out RMSE'
for damage in '1s/general/symmetric/' '$d' '$s/^/9/' '$p'; do
    sed "$damage" data/fertility.mtx > "$out/damaged.mtx"
    ! "$out/complete_mtx" "$out/damaged.mtx" 2> "$out/log" && [ -s "$out/log" ] || fail "complete_mtx took $damage"
done

cp "$LIB_DIR/complete" "$out"
for seed in 1 2 3; do
    "$out/complete" data/fertility.mtx --rank 8 --nuclear 0.3 --holdout 0.2 --seed $seed > "$out/log" 2>&1
    holds '$3 <= 0.12 && $6 + 0 > 1' "$out/log" '^held-out RMSE'
    [ "$(grep -c 'No sample lies' "$out/log")" = 1 ] || fail "complete repeats the message"
    # The first steps run under a larger penalty, and leave the best point where it was.
    [ "$(awk '/L-BFGS, larger penalty$/ && $1 < 10 { print $3 }' "$out/log" | sort -u | wc -l)" -gt 5 ] || fail "the log hides the steps"
done
"$out/complete" data/fertility.mtx --rank 8 --nuclear 0.3 --output "$out/filled.mtx" > "$out/log" 2>&1
grep -q "warning: 11 rows and columns are undetermined" "$out/log" || fail "no warning of the empty rows and columns"
holds '$2 <= 188.39' "$out/log" '^objective'
"$out/complete" "$out/filled.mtx" --rank 8 > "$out/log"
holds '$4 == 219 * 54' "$out/log" 'entries to fit'
holds '$2 < 1e-6' "$out/log" '^objective'
for flags in "--rank 0" "--rank 55" "--rank 2.5" "--holdout 1" "--nuclear x" "--rank" "--what 1" "--offsets all" "--loss logistic" "--fold-in data/fertility.mtx" "--output $out/no/folder"; do
    ! "$out/complete" data/fertility.mtx $flags > /dev/null 2> "$out/log" && [ -s "$out/log" ] || fail "complete took $flags"
done

"$out/inpaint" data/camera.pgm "$out/restored.pgm" > "$out/log"
holds '$2 >= 24' "$out/log" '^PSNR'
[ "$(head -n 2 "$out/restored.pgm" | tail -n 1)" = "1536 512" ] || fail "the picture's size"

"$out/lyapunov" > "$out/log"
holds '$3 < 1e-6' "$out/log" '^relative residual'
holds '$3 <= 150' "$out/log" '^gradient calls'

"$out/phase_retrieval" data/camera.pgm "$out/retrieved.pgm" > "$out/log"
holds '$3 < 1e-4' "$out/log" '^relative error'
grep -q "global minimum" "$out/log" || fail "phase_retrieval has no certificate"

"$out/tomography" > "$out/log"
holds '$6 > 0.94 && $6 < 0.96' "$out/log" '^fidelity'

# By symmetry X has a beside its diagonal and b in its corners. It is singular, so b = 2 a^2 - 1, and the
# distance is least where 4 a^3 - a - 1 = 0.
"$out/correlation" > "$out/log"
holds '$3 == 1 && $4 == 0.7607 && $5 == 0.1573' "$out/log" '^row 1:'
holds '$3 == 0.7607 && $4 == 1 && $5 == 0.7607' "$out/log" '^row 2:'
grep -q "^rank 2, certified" "$out/log" || fail "correlation has no certificate"

# The correlations are those of the loadings 1, 0.8, 0.7, 0.6 and 0.5, and each variance is 1 less its loading's square.
# The first is held at its bound of 0.001, which moves no figure by more than that.
"$out/factor_analysis" > "$out/log"
holds '$4 >= 0.999 && $4 <= 1 && $6 == 0.001' "$out/log" '^test 1:'
holds '($4 - 1 + $2 / 10)^2 < 2e-6 && ($6 - 1 + (1 - $2 / 10)^2)^2 < 2e-6' "$out/log" '^test [2-5]:'

# The Petersen graph is vertex-transitive, so its relaxation is n / 4 times the Laplacian's largest eigenvalue, 5.
# Each edge lies in four of its twelve 5-cycles, and each of those has an uncut edge, so no cut exceeds 12.
"$out/max_cut" > "$out/log"
holds '$3 >= 12.5 && $3 <= 12.501' "$out/log" '^upper bound'
holds '$3 == 12' "$out/log" '^best cut'

"$out/regression" > "$out/log"
holds '$3 < 1e-6' "$out/log" '^gradient error'
holds '$2 < 100' "$out/log" '^calls'
holds '$3 > 0.095 && $3 < 0.102' "$out/log" '^residual RMS'

"$out/tracks" "$out/tracks.svg" > "$out/log"
holds '$2 < 0.5' "$out/log" '^error'
[ "$(grep -c '^<polyline' "$out/tracks.svg")" = 240 ] || fail "the picture lacks tracks"

"$out/saddle_escape" > "$out/log"
holds '$3 == -0.5' "$out/log" '^(rfd|crfd|p2gd) '
holds '$3 == -1.9322578845' "$out/log" '^(auto|crfdr|rfdr|p2gdr|pgd) '
holds '$3 < -1.932257' "$out/log" '^hrtr '
