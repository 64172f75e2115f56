# The examples' Matrix Market reader.
. tests/common.sh
compile print_entries tests/c/print_entries.c
read_text() { printf '%b' "$1" > "$out/file.mtx"; "$out/print_entries" "$out/file.mtx" 2>&1; }
reads() { local found; found=$(read_text "$1") && [ "$found" = "$2" ] || fail "$1 gave $found, not $2"; }
refuses() { local found; ! found=$(read_text "$1") && [[ $found == *"line $2: "*"$3"* ]] || fail "$1 gave $found"; }
c='%%MatrixMarket matrix coordinate' a='%%MatrixMarket matrix array'

reads "$c real general\n2 3 3\n1 1 1.5\n2 3 0\n1 1 -2D+1\n" "2x3 1,1=1.5 2,3=0 1,1=-20"
reads "\xef\xbb\xbf%%MATRIXMARKET Matrix COORDINATE Integer GENERAL\r\n% note\r\n\r\n 2\t2  1 \r\n%\r\n2\t1\t+7 % why\r\n\r\n" "2x2 2,1=7"
wide() { printf '%s' "$c real general~1 1 1~1 1 5~" | sed "s/./$1/g; s/~/\\\\n/g"; }
reads "\xff\xfe$(wide '&\\x00')" "1x1 1,1=5"
reads "\xfe\xff$(wide '\\x00&')" "1x1 1,1=5"
reads "$c pattern general\r2 2 1\r1 2\r" "2x2 1,2=1"
reads "$c real general\n%$(printf '%05000d' 0)\n1 1 0\n" "1x1"
reads "$c real symmetric\n2 2 2\n1 1 4\n2 1 5\n" "2x2 1,1=4 1,2=5 2,1=5"
reads "$c pattern symmetric\n2 2 1\n1 2\n" "2x2 2,1=1 1,2=1"
reads "$c real skew-symmetric\n2 2 1\n2 1 5\n" "2x2 1,2=-5 2,1=5"
reads "$a real general\n2 2\n1\nNaN\n0\n4\n" "2x2 1,1=1 1,2=0 2,2=4"
reads "$a integer symmetric\n2 2\n1\n2\n3\n" "2x2 1,1=1 1,2=2 2,1=2 2,2=3"
reads "$a real skew-symmetric\n3 3\n1\n2\n3\n" "3x3 1,2=-1 2,1=1 1,3=-2 3,1=2 2,3=-3 3,2=3 1,1=0 2,2=0 3,3=0"
[[ $(read_text "$c real general\n1 1 1\n1 1 2.") == *"line 3: warning"*"1,1=2" ]] || fail "no warning of a cut number"

refuses "" 1 banner
refuses "2 2 1\n1 1 1\n" 1 banner
refuses "\x1f\x8b\x08\0" 1 compressed
refuses "$c complex general\n1 1 1\n1 1 1 2\n" 1 complex
refuses "$c real hermitian\n" 1 hermitian
refuses "$a pattern general\n" 1 pattern
refuses "$c real general\n% only this\n" 2 "numbers of rows"
refuses "$c real general\n99999999999999999999 2 1\n" 2 "number of rows"
refuses "$c real symmetric\n2 3 0\n" 2 square
refuses "$c real general\n2 2 999999999999999\n1 1 1\n" 3 "ends after 1 of"
refuses "$a real general\n2 2\n1\n2\n3\n" 5 "ends after 3 of 4"
refuses "$c real general\n2 2 1\n1 1 1\n2 2 2\n" 4 "more than the 1"
for entry in "0 1 1" "1 3 1" "1.5 1 1" "1 1" "1 1 1 1" "1 1 1,5" "1 1 nan" "1 1 1e999" "1 1 0x10" "1 1 1e"; do
    refuses "$c real general\n2 2 1\n$entry\n" 3 ""
done
refuses "$c integer general\n1 1 1\n1 1 1.5\n" 3 integer
refuses "$c real symmetric\n2 2 2\n2 1 1\n1 2 1\n" 4 triangle
refuses "$c real skew-symmetric\n2 2 1\n1 1 3\n" 3 diagonal
