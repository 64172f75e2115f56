# The Fortran module covers the header, and runs with floating-point traps on.
. tests/common.sh
need "${FC:-gfortran}"
raw=bindings/fortran/crfdr_c.inc
for name in $(awk '$1 == "symbol" { print $2 }' tests/interface.txt) $(grep -oE '\bcrfdr_[a-z_]+\(' include/crfdr.h | tr -d '('); do
    grep -qE "(function|subroutine) $name\(" $raw || fail "$raw lacks $name"
    grep -q "$name(" bindings/fortran/crfdr_{base,scalar}.inc || fail "the module crfdr never calls $name"
done
while read -r _ name value; do
    grep -q ":: $name = $value$" $raw && grep -qw "$name" bindings/fortran/crfdr.F90 || fail "the module lacks $name = $value"
done < <(grep -E '^#define CRFDR_[A-Z_]+ ' include/crfdr.h)

compile_fortran module bindings/fortran/crfdr.F90 tests/fortran/{problems,module}.f90
! "$out/module" > "$out/log" 2>&1 && grep -q "module passed" "$out/log" && grep -q "crfdr: max_rank is 3" "$out/log" ||
    { cat "$out/log"; fail "the module's tests"; }
compile_fortran robust bindings/fortran/crfdr.F90 c_examples/robust.f90
"$out/robust" > "$out/log"
holds '$2 > 10 && $2 < 10.5' "$out/log" '^corner'
! LD_PRELOAD=$(old_library) "$out/robust" > "$out/log" 2>&1 && grep -q "0.1.0, which is too old" "$out/log" || fail "an old library"
diff <(first_example docs/fortran.md fortran) <(tail -n +2 c_examples/robust.f90) || fail "the page's example is not robust.f90"
