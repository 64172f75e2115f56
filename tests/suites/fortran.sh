# The Fortran module covers the header, and runs with floating-point traps on.
. tests/common.sh
need "${FC:-gfortran}" nm
raw=bindings/fortran/crfdr_c.inc
for name in $(awk '$1 == "symbol" { print $2 }' tests/interface.txt) $(grep -oE '\bcrfdr_[a-z_]+\(' include/crfdr.h | tr -d '('); do
    grep -qE "(function|subroutine) $name\(" $raw || fail "$raw lacks $name"
    grep -q "$name(" bindings/fortran/crfdr_{text,base,observers,scalar,objectives}.inc || fail "the module crfdr never calls $name"
done
while read -r _ name value; do
    grep -q ":: $name = $value$" $raw && grep -qw "$name" bindings/fortran/crfdr.F90 || fail "the module lacks $name = $value"
done < <(grep -E '^#define CRFDR_[A-Z_]+ ' include/crfdr.h)

# run_tests FLAG... builds the module and its tests with those flags.
run_tests() {
    local objects=("$out/crfdr.o" "$out/problems.o")
    compile_fortran crfdr.o -c bindings/fortran/crfdr.F90 "$@"
    compile_fortran problems.o -c tests/fortran/problems.f90 "$@"
    # Threads would race on a static variable. These are the compiler's tables of types, and an array that nothing writes.
    ! nm "$out/crfdr.o" | grep -E ' [bBdDC] ' | grep -vE '__vtab_|__def_init_|_MOD_nothing$' || fail "the module has static variables"

    compile_fortran module "${objects[@]}" tests/fortran/module.f90 "$@"
    ! "$out/module" > "$out/log" 2>&1 && grep -q "module passed" "$out/log" && grep -q "crfdr: max_rank is 3" "$out/log" ||
        { cat "$out/log"; fail "the module's tests"; }
    for name in constraints parameters contexts habits; do
        compile_fortran $name "${objects[@]}" tests/fortran/$name.f90 "$@"
        "$out/$name"
    done
    # The module itself is built without OpenMP, as in a library that a threaded program links.
    compile_fortran threads "${objects[@]}" tests/fortran/threads.f90 -fopenmp "$@"
    "$out/threads"
}
run_tests -fdefault-integer-8
run_tests

compile_fortran robust "$out/crfdr.o" c_examples/robust.f90
"$out/robust" > "$out/log"
holds '$2 > 10 && $2 < 10.5' "$out/log" '^corner'
! LD_PRELOAD=$(old_library) "$out/robust" > "$out/log" 2>&1 && grep -q "0.1.0, which is too old" "$out/log" || fail "an old library"
diff <(first_example docs/fortran.md fortran) <(tail -n +2 c_examples/robust.f90) || fail "the page's example is not robust.f90"
