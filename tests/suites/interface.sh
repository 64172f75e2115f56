# The header compiles cleanly, nothing released has vanished, and the docs list every option.
. tests/common.sh
need nm
"${CC:-cc}" -std=c99 "${warnings[@]}" -fsyntax-only -x c include/crfdr.h
"${CXX:-c++}" -std=c++17 "${warnings[@]}" -fsyntax-only -x c++ include/crfdr.h

cat > "$out/names.c" <<'C'
#include <crfdr.h>
#include <stdio.h>
int main(void) {
    for (int k = 0; crfdr_option_name(k); k++) printf("| `%s` | %s |\n", crfdr_option_name(k), crfdr_option_help(k));
    for (int k = 0; crfdr_info_name(k); k++) printf("info %s\n", crfdr_info_name(k));
    return 0;
}
C
compile names "$out/names.c"
"$out/names" > "$out/names.txt"
if grep '^|' "$out/names.txt" | grep -vxFf docs/c-interface.md; then fail "docs/c-interface.md lacks these rows"; fi

{
    if [ -f "$LIB_DIR/libcrfdr.so" ]; then nm -D --defined-only "$LIB_DIR/libcrfdr.so"; else nm -gU "$LIB_DIR/libcrfdr.dylib"; fi |
        awk '{ sub(/^_crfdr/, "crfdr", $3); print "symbol", $3 }' | LC_ALL=C sort
    awk '/^#define CRFDR_[A-Z_]+ / { print "constant", $2 ($2 ~ /VERSION/ ? "" : " " $3) }
         /^typedef struct .* \{/ { name = $3 } /^\}/ { name = "" }
         name && /^  [a-z]/ { sub(/^ +/, ""); print "field", name, $0 }' include/crfdr.h
    sed 's/^| `\([a-z_]*\)`.*/option \1/' "$out/names.txt"
} > "$out/interface.txt"
diff tests/interface.txt "$out/interface.txt" || fail "tests/interface.txt differs: add what is new to it, and remove nothing"
