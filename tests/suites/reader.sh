# The files that `complete` reads and writes.
. tests/common.sh
cp "$LIB_DIR/complete" "$out"
print_entries() { "$out/complete" --show --format mtx "$@"; }
print_data() { "$out/complete" --show "$@"; }
reader=print_entries
read_text() { printf '%b' "$1" > "$out/file"; "$reader" "$out/file" "${@:2}" 2>&1; }
# reads TEXT ENTRIES [FLAG...], refuses TEXT LINE MESSAGE [FLAG...] and warns TEXT LINE ENTRIES
reads() { local found; found=$(read_text "$1" "${@:3}") && [ "$found" = "$2" ] || fail "$1 gave $found, not $2"; }
refuses() { local found; ! found=$(read_text "$1" "${@:4}") && [[ $found == *"line $2: "*"$3"* ]] || fail "$1 gave $found"; }
warns() { [[ $(read_text "$1") == *"line $2: warning"*"$3" ]] || fail "$1 gave no warning, or not $3"; }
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
reads "$c real general\n2 2 3\n1 1 NA\n1 2 nan\n2 2 4\n" "2x2 2,2=4"
reads "$c integer symmetric\n2 2 2\n2 1 NaN\n2 2 4\n" "2x2 2,2=4"
reads "$a integer general\n1 2\nNA\n3\n" "1x2 1,2=3"
reads "$c real general\n2.0e+00 1.0e+01 1.0e+00\n2.0e+00 1.000e+01 5\n" "2x10 2,10=5"
reads "$c real hermitian\n2 2 1\n2 1 5\n" "2x2 1,2=5 2,1=5"
reads "$c real skew-symmetric\n2 2 2\n1 1 0\n2 1 5\n" "2x2 1,1=0 1,2=-5 2,1=5"
reads "$a real skew-symmetric\n2 2\n0\n5\n0\n" "2x2 1,1=0 1,2=-5 2,1=5 2,2=0"
[ "$(printf '%b' "$c real general\n1 1 1\n1 1 5\n" | print_entries -)" = "1x1 1,1=5" ] || fail "standard input"
warns "$c real general\n1 1 1\n1 1 2." 3 "1,1=2"

refuses "" 1 banner
refuses "2 2 1\n1 1 1\n" 1 banner
refuses "\x1f\x8b\x08\0" 1 "compressed with gzip"
refuses "BZh91AY&SY" 1 "compressed with bzip2"
refuses "\xfd7zXZ\0" 1 "compressed with xz"
refuses "\x28\xb5\x2f\xfd" 1 "compressed with zstd"
refuses "PK\x03\x04" 1 "save the sheet as CSV"
refuses "$c real general\n1\0" 2 "zero byte"
refuses "$c complex general\n1 1 1\n1 1 1 2\n" 1 complex
refuses "$c complex hermitian\n" 1 complex
refuses "$c real lower\n" 1 symmetry
refuses "$a pattern general\n" 1 pattern
refuses "$c real general\n% only this\n" 2 "numbers of rows"
refuses "$c real general\n99999999999999999999 2 1\n" 2 "number of rows"
refuses "$c real symmetric\n2 3 0\n" 2 square
refuses "$c real general\n2 2 999999999999999\n1 1 1\n" 3 "ends after 1 of"
refuses "$a real general\n2 2\n1\n2\n3\n" 5 "ends after 3 of 4"
refuses "$c real general\n2 2 1\n1 1 1\n2 2 2\n" 4 "more than the 1"
for entry in "0 1 1" "1 3 1" "1.5 1 1" "1 1" "1 1 1 1" "1 1 1,5" "1 1 inf" "nan 1 1" "1.5e+00 1 1" "1 1 1e999" "1 1 0x10" "1 1 1e"; do
    refuses "$c real general\n2 2 1\n$entry\n" 3 ""
done
refuses "$c integer general\n1 1 1\n1 1 1.5\n" 3 integer
refuses "$c real symmetric\n2 2 2\n2 1 1\n1 2 1\n" 4 triangle
refuses "$c real skew-symmetric\n2 2 1\n1 1 3\n" 3 diagonal
refuses "$a real skew-symmetric\n2 2\n0\n5\n1\n" 5 diagonal

# Triplets.
reader=print_data
same="2x3 1,3=1.5 2,1=-4"
reads "$c real general\n2 3 2\n1 3 1.5\n2 1 -4\n" "$same"
reads 'row,col,value\n1,3,1.5\n2,1,-4\n2,2,NA\n1,1,' "$same"
reads '\xef\xbb\xbfRow;Column;Wert\r\n1;3;1,5\r\n2;1;-4\r\n;;\r\n' "$same"
reads 'value\tj\ti\n1.5\t3\t1\n-4\t1\t2\n' "$same"
reads '"","i","j","x"\n"1",1,3,1.5\n"2",2,1,-4\n' "$same"
reads ',row,col,data\n0,0,2,1.5\n1,1,0,-4.0\n' "$same"
reads '# row col value\n1.0e+00 3.0e+00 1.5e+00\n2.0e+00  1.0e+00 -4.0e+00\n' "$same"
reads '1, 3, 1.5,\n2, 1, -4,\n' "$same" --format triplets
reads 'a;b;c\n1;3;1.5\n2;1;-4\n' "$same" --format triplets
reads 'userId,movieId,rating,time\n1,3,1.5,99\n2,1,-4,98\n' "$same" --format triplets
reads '1,1,7\n' "2x2 2,2=7" --index-base 0
reads '0,1,2\n1,3,1.5\n2,1,-4\n' "$same" --format triplets --header yes
reads '1,3,5\n2,1,4\n' "2x3 1,1=1 1,2=3 1,3=5 2,1=2 2,2=1 2,3=4" --format table
refuses '1,3,5\n2,1,4\n' 1 "--format triplets or --format table, or the header row,col,value"
refuses 'a,b,c\n1,3,5\n2,1,4\n' 1 "--format triplets"
reads 'userId,movieId,rating,time\n1,3,1.5,99\n2,1,-4,98\n' "$same"
refuses '0,1,2\n1,3,1.5\n' 1 "--header yes" --format triplets
reads '1,2,3,4\n' "1x2 1,2=3" --format triplets
refuses 'row,col,value\n0,1,2\n' 2 "the row" --index-base 1
refuses 'row;col;value\n1.000;1;2,5\n' 2 thousands
refuses 'row,col,value\n' 1 "no triplet"
for entry in 1.5,1,1 1,-1,1 ,1,1 1,1,x 1,1,inf 1,1 1,1,1,5; do refuses "row,col,value\n1,1,1\n$entry\n" 3 ""; done

# Tables.
same="2x2 1,1=1.5 2,1=-3 2,2=4"
reads '1.5,\n-3,4' "$same"
reads 'a,b\r1.5,NA\r\r-3,4\r' "$same"
reads 'ann,1.5,nan\nbob,-3,4\n' "$same"
reads '"","V1","V2"\n"1",1.5,NA\n"2",-3,4\n' "$same"                         # R's write.csv
reads '"";"1";"2"\n"7";1,5;NA\n"5";-3;4\n' "$same"                           # write.csv2
reads '"V1" "V2"\n"1" 1.5 NA\n"2" -3 4\n' "$same"                            # write.table
reads ',0,1\n0,1.5,\n1,-3.0,4.0\n' "$same"                                   # pandas' to_csv
reads 'userId,31,7\n12,1.5,\n5,-3.0,4.0\n' "$same"                           # and a pivot table
reads 'Land,1960,1961\nNA,1.5,#N/A\n"Korea, ""South""\nof",-3,4\n' "$same"
reads '\xef\xbb\xbfsep=;\r\n;a,1;b,2;\r\nx;1,5;;\r\n;;;\r\ny;-3;4;\r\n' "$same"
reads '\ta\tb\nx y\t1,5\t\nz\t-3\t4\n' "$same"
reads '"1,5",""\n-3,4\n' "$same"
reads '"1.5",""\n"-3","4"\n' "$same"
reads '1.5,\t\n-3,\t4\n' "$same"
reads '0,1\n1.5,\n-3,4\n' "$same" --header yes
reads 'a,b,c\n7,1.5,\n8,-3,4\n' "$same" --row-names yes
reads 'r1,1,2\nr2,2,\n' "2x2 1,1=1 1,2=2 2,1=2"
warns ',7.5\n,\n2,1\n' 2 "3x2 1,2=7.5 3,1=2 3,2=1"
warns '1.5,2,\n3,4,\n' 1 "2x3 1,1=1.5 1,2=2 2,1=3 2,2=4"
warns 'x,1.5\nTotal,1.5\n' 2 "2x1 1,1=1.5 2,1=1.5"
warns 'a,Sum\n2,2\n' 1 "1x2 1,1=2 1,2=2"
reads '1,234;2\n' "1x2 1,1=1.234 1,2=2"
reads '1,234\t2\n' "1x2 1,1=1.234 1,2=2" --decimal comma
reads '1.234;2.5\n' "1x2 1,1=1.234 1,2=2.5"
refuses '1,234\t2\n' 1 "--decimal comma"
refuses '1.234;2\n' 1 "--decimal point"
refuses '1,5;2\n1.234;2\n' 2 "decimal mark"
refuses '1.5;2\n' 1 "decimal mark" --decimal comma
refuses 'a,b\n1,"1,234.5"\n' 2 "thousands"
refuses '0,1\n1.5,\n-3,4\n' 1 "--header yes"
refuses '2019,2020\n5,7\n' 1 "--header yes"
refuses ',11,12\n5,1,2\n9,3,4\n' 1 "--header yes"
refuses 'rater,1,2\nann,5,3\n' 1 "--header yes"
reads 'Title,,\nland,1960,1961\nx,1,2\n' "1x2 1,1=1 1,2=2"
refuses '1,2x\n3,4\n' 1 '"2x"'
refuses '1,2,3x,4\n5,6,7,8\n' 1 '"3x"'
refuses 'a,b\n1,2\n3x,4\n' 3 "--row-names yes"
refuses 'a,b\n12%,2\n13%,4\n' 2 "--row-names yes"
refuses 'a,b\n1,2.5\n2,4\n3,1\n' 2 "--row-names yes"
refuses 'a,b\n1,2\n3,4x\n' 3 'field 2 is "4x"'
refuses 'a,b\n"x\ny",2\r\n\r\n3\n' 5 "1 field, but line 1 has 2"
refuses 'a,b\n1,2,\n3,4,\n' 2 "3 fields"
refuses 'a,b\n1,2\n"3,4\n' 3 "never closed"
refuses 'a,b\n"1"2,3\n' 2 "closing quote"
refuses 'a,b\n' 1 "no values"
refuses '1\n2\n' 1 banner
refuses '' 1 "no data"

# fills TEXT FILLED [FLAG...] completes a matrix of rank 1. Long numbers, which only the solver writes, are rounded.
fills() {
    printf '%b' "$1" | "$out/complete" - --rank 1 --output "$out/filled" "${@:3}" > "$out/log"
    LC_ALL=C sed -E 's/([.,][0-9])000[0-9]*/\1/g; s/([.,])4999[0-9]*/\15/g' "$out/filled" | cmp -s - <(printf '%b' "$2") ||
        fail "$1 became $(cat "$out/filled")"
}
fills '\xef\xbb\xbf"",a,"b, ""c"""\r\nx, 1.00 ,3e0\r\n\r\n\xe9,"0.5",NA' '\xef\xbb\xbf"",a,"b, ""c"""\r\nx, 1.00 ,3e0\r\n\r\n\xe9,"0.5",1.5'
grep -q "with column names, with row names" "$out/log" || fail "the reading is not reported"
fills ';a;b\nx;2;3\n;;\ny;1;\n' ';a;b\nx;2;3\n;;\ny;1;1,5\n'
fills '1,3\n"0,5",\n' '1,3\n"0,5","1,5"\n'
fills '"a" "b"\n"x" 2 3\n"y" 1 NA\n' '"a" "b"\n"x" 2 3\n"y" 1 1.5\n'
fills '=id,+a,"@b"\n-x,-2,-3\n=1+1,-1,\n' "'=id,'+a,\"'@b\"\n'-x,-2,-3\n'=1+1,-1,-1.5\n"
fills '\xff\xfe\xe9\x00\t\x00\x3d\xd8\x00\xde\n\x002\x00\t\x003\x00\n\x001\x00\t\x00' '\xef\xbb\xbf\xc3\xa9\t\xf0\x9f\x98\x80\n2\t3\n1\t1.5'
fills '5,1\n2,7\n' '5,1\n2,7\n' --holdout 0.3 --nuclear 1
fills 'i;j;x\n0;0;1,5\n0;1;4,5\n1;0;0,5\n' 'row;col;value\n0;0;1,5\n0;1;4,5\n1;0;0,5\n1;1;1,5\n'

# Where the output goes, and what a failure leaves.
mkdir "$out/folder"
input=$out/input.csv old=$out/folder/old.csv
awk 'BEGIN { for (i = 3; i < 60; i++) print i / 7 "," (i > 3 ? "" : 2 * i / 7) }' > "$input"
run() { "$out/complete" "$@" > /dev/null 2> "$out/log"; }
is_filled() { awk -F, '{ bad = bad || ($2 - 2 * $1)^2 > 1e-4 } END { exit bad || NR != 57 }' "$1" || fail "$2"; }
is_kept() { [ "$(cat "$old")" = precious ] && [ "$(ls "$out/folder")" = old.csv ] || fail "$1 harmed the old output"; }
echo precious > "$old"
! run "$input" --rank 3 --output "$old" || fail "a rank above the size"
is_kept "a refused rank"
# A limit of 1024 bytes stands for a full disk.
! (trap '' XFSZ; ulimit -f 1; run "$input" --rank 1 --output "$old") && grep -q "cannot write" "$out/log" || fail "a full disk"
is_kept "a full disk"
! run "$input" --output "$out/./input.csv" && grep -q overwrite "$out/log" || fail "the input under another name"
! run - --output "$input" < "$input" && grep -q overwrite "$out/log" || fail "the file behind standard input"
! "$out/complete" "$input" --output "$out/no/folder" > "$out/log" 2> /dev/null && [ ! -s "$out/log" ] || fail "a late refusal"
! run "$input" --header maybe && grep -q "yes or no" "$out/log" || fail "--header maybe"
! run data/fertility.mtx --index-base 0 && grep -q "do not apply" "$out/log" || fail "an ignored flag"

chmod 640 "$old"
ln -s folder/old.csv "$out/link"
run "$input" --rank 1 --output "$out/link"
is_filled "$old" "the file behind a link"
[ -n "$(find "$old" -perm 640)" ] || fail "the output's mode changed"
is_filled <("$out/complete" "$input" --rank 1 --output - 2> /dev/null) "standard output"
mkfifo "$out/pipe"
run "$input" --rank 1 --output "$out/pipe" &
is_filled "$out/pipe" "a named pipe"
wait $!
run "$input" --rank 1 --output "$out/filled.mtx"
[[ $(print_entries "$out/filled.mtx") == "57x2 1,1=0.428"*" 57,2=16.85"* ]] || fail "a table as an array"
