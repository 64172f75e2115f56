# The files that `crfdr-complete` reads and writes.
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
refuses "$c quaternion general\n" 1 "must be real, complex"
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

# Complex entries have two numbers, and only a Hermitian file mirrors them as conjugates.
reads "$c complex general\n2 2 3\n1 2 1.5 -2\n2 1 0 1D1\n2 2 4 NaN\n" "2x2 1,2=1.5-2i 2,1=0+10i"
reads "$c complex symmetric\n2 2 1\n2 1 3 4\n" "2x2 1,2=3+4i 2,1=3+4i"
reads "$a complex hermitian\n2 2\n1 0\n3 4\n2 0\n" "2x2 1,1=1+0i 1,2=3-4i 2,1=3+4i 2,2=2+0i"
reads "$a complex skew-symmetric\n2 2\n3 4\n" "2x2 1,2=-3-4i 2,1=3+4i 1,1=0+0i 2,2=0+0i"
refuses "$c complex general\n1 1 1\n1 1 5\n" 3 "4 numbers"
refuses "$c complex hermitian\n1 1 1\n1 1 5 1\n" 3 "real numbers on its diagonal"
refuses "$c complex skew-symmetric\n1 1 1\n1 1 0 1\n" 3 "zeros on its diagonal"

# --show prints every digit.
reads "$a real general\n3 1\n0.30000000000000004\n123456789.125\n1.0000001e-300\n" "3x1 1,1=0.30000000000000004 2,1=123456789.125 3,1=1.0000001e-300"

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

# Ratings after line numbers are not taken for a table, whatever the title of those numbers.
# numbered HEADER TAIL prints 48 ratings of 8 pupils for 7 tutors, with further fields from the tail.
numbered() { echo "$1"; for k in {0..47}; do echo "$((2 * k + 1)),$((k / 6 + 1)),$((k % 7 + 1)),$((k % 3 + 1))$2"; done; }
for title in rownames id n; do refuses "$(numbered $title,pupil,tutor,mark,term ,1)" 1 "--format triplets"; done
refuses "$(numbered n,pupil,tutor,mark,a,b,c,d ,1,1,1,1)" 1 "--format triplets"
refuses "$(numbered n,pupil,tutor,rating '')" 1 "--columns" --format triplets
refuses "$(numbered rating_id,pupil_id,tutor_id,score '')" 1 "--columns"
[[ $(read_text "$(numbered n,pupil,tutor,mark '')" --columns pupil,tutor,mark) == "8x7 1,1=1 1,2=2 "* ]] || fail "--columns after line numbers"
reads 'id,a,b,c\n1,1,2,5\n2,1,2,6\n3,1,3,7\n' "3x3 1,1=1 1,2=2 1,3=5 2,1=1 2,2=2 2,3=6 3,1=1 3,2=3 3,3=7"

# Triplets may mix blanks and a tab. In a table, a blank stays part of its field.
reads '1 3 1.5\t60\n2 1 -4\t61\n' "2x3 1,3=1.5 2,1=-4" --format triplets
reads '1 3\t1.5\n2 1\t-4\n' "2x3 1,3=1.5 2,1=-4" --columns 1,2,3
refuses '1 3 1.5\t60\n2 1 -4\t61\n' 1 "--format triplets"
refuses '1 3 1.5\t60\n2 1\t61\n' 2 "3 fields, but line 1 has 4" --format triplets
reads 'Ann Lee\t1.5\nBo Ek\t-4\n' "2x1 1,1=1.5 2,1=-4"

# --missing names marks of a gap. A number is one however it is written, but only among the values.
reads 'a,b\n1.5,***\n-3,4\n' "$same" --missing '***'
reads 'a;b;c\n-;1,5;-999.0\nx;-;Lost\n' "2x3 1,2=1.5" --missing -,-999 --missing lost,x
reads 'row,col,value\n0,0,0\n0,1,5\n' "1x2 1,2=5" --missing 0
reads "$c integer general\n9 9 3\n9 9 9\n1 1 ***\n9 1 2\n" "9x9 9,1=2" --missing '9,***'
reads 'a,x,-999\nb,x,1\nc,x,2\nd,x,1\ne,x,2\nf,x,1\n' "6x1 b,x=1 c,x=2 d,x=1 e,x=2 f,x=1" --format triplets --missing -999
for text in 'a,b\n1,2\n3,***\n' 'a,b\n1,2\n***,4\n' 'row,col,value\n1,1,2\n1,2,***\n' "$a real general\n1 1\n***\n"; do
    refuses "$text" 3 "give --missing '***'"
done
refuses 'ann,up,***\nbo,up,2\n' 1 "give --missing '***'" --format triplets

# A refusal names the flag that reads the file. advises TEXT FLAG VALUE ENTRIES LINE
advises() { refuses "$1" "$5" "give $2 $3"; reads "$1" "$4" "$2" "$3"; }
advises "$(printf 'Note %s of the station\\n' {1..40})a,b\n1.5,\n-3,4\n" --skip 40 "$same" 41
advises 'site,7,north\nyear,2020,\n\nheight,12,m\n1.5,\n-3,4\n' --skip 4 "$same" 5
advises '"Oslo" in May\na,b\n1.5,\n-3,4\n' --skip 1 "$same" 1
advises '% made by a logger\n1.5,\n-3,4\n' --skip 1 "$same" 1
advises 'name,a,b\nunit,,%\nx,1.5,\ny,-3,4\n' --header-lines 2 "$same" 2
for text in 'a,b\n1,2\n3,4x\n5,6\n7,8\n' 'a,b\n1,2\n3,4\n5\n6,7\n8,9\n' 'user,item,rating\nann,up,4\nbo,up,x\ncy,up,1\ndi,up,2\n' \
    'user,item,rating\nann,up,4.5\nbo,up,2\nbo,it,3\ncy,it,1\nTotal,,10.5\n' '%%Matrix Market\n2 2 2\n1 1 1\n2 2 1\n'; do
    ! read_text "$text" > "$out/log" && ! grep -qE -- '--skip|--header-lines' "$out/log" || fail "advice to drop data: $(cat "$out/log")"
done
refuses 'row,col,value\n0,1,2\n' 2 "--index-base 0" --index-base 1
refuses 'ann,up,good\n' 1 "--header no" --format triplets
refuses '1.5;2\n' 1 "--decimal" --decimal comma

# The limits hold at their stated sizes, and refuse a line of 100 MB within 2 GB of memory.
repeated() { awk -v text="$1" -v size="$2" 'BEGIN { while (length(text) < size) text = text text; print substr(text, 1, size) }'; }
capped() { (ulimit -v 2000000 2> /dev/null || true; print_data "$out/file" "$@" 2>&1); }
repeated 1, 1999999 > "$out/file"
[[ $(capped) == "1x1000000 "* ]] || fail "a line at the limit of fields"
for size in 2000001 100000000; do
    repeated 1, $size > "$out/file"
    [[ $(capped) == *"line 1: more than the limit of 1000000 fields"* ]] || fail "a line of $size bytes"
done
{ echo "$a real general"; repeated '1 ' 100000000; } > "$out/file"
[[ $(capped) == *"line 2: expected the numbers of rows"* ]] || fail "a Matrix Market line of 100 MB"
{ printf 'a,b\n1,'; repeated . 1000001; } > "$out/file"
[[ $(capped) == *"line 2: field 2 is longer than the limit of 1000000 bytes"* ]] || fail "a field above the limit"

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
fills 'a,b\n2,3\n1,-99\n' 'a,b\n2,3\n1,1.5\n' --missing -99
fills 'a,b\n2,3\n1,"**"\n' 'a,b\n2,3\n1,"1.5"\n' --missing '**'

# answer FILE FLAG... prints the output of a fit of rank 1, rounded. turns_down MESSAGE FILE FLAG... expects no report.
answer() {
    "$out/complete" "$out/$1" --rank 1 --output - "${@:2}" 2> "$out/log" |
        awk -F '[, ]' '{ $1 = $1; for (k = 1; k <= NF; k++) if ($k ~ /^-?[0-9][0-9.e-]*$/) $k = sprintf("%.3f", $k + 100) - 100; printf "%s|", $0 }'
}
turns_down() {
    ! "$out/complete" "$out/$2" "${@:3}" > "$out/report" 2> "$out/log" && grep -q -- "^crfdr-complete: .*$1" "$out/log" &&
        [ ! -s "$out/report" ] || fail "${*:2} gave $(cat "$out/report" "$out/log")"
}

# No label in any output starts a formula, and each reads back as it was.
printf '%s\n' user,item,rating =A1,+x,2 =A1,-y,4 @b,+x,3 "''=c,+x,1" "'d,+x,5" > "$out/formulas"
printf '%s\n' @b,-y "'=A1,'+x" =new,-y > "$out/pairs"
printf '%s\n' name,+x,-y =A1,2,4 @b,3, > "$out/wide"
[ "$(answer formulas --top 1)" = "row col value|''=c '-y 2|'d '-y 10|'@b '-y 6|" ] || fail "formulas under --top"
[ "$(answer formulas --predict "$out/pairs")" = "row col value|'@b '-y 6|'=A1 '+x 2|'=new '-y NA|" ] || fail "formulas under --predict"
grep -q "^crfdr-complete: warning: the data lacks" "$out/log" || fail "a warning lacks the program's name"
[ "$(answer wide --top 1)" = "row col value|'@b '-y 6|" ] || fail "a table's formulas under --top"
"$out/complete" "$out/formulas" --rank 1 --output "$out/all" > /dev/null
! grep -E '(^|,)[-=+@]' "$out/all" || fail "formulas under --output"
[ "$(print_data "$out/all" | sed -E 's/=[0-9.]+( |$)/\1/g')" = "4x2 '=c,+x '=c,-y 'd,+x 'd,-y =A1,+x =A1,-y @b,+x @b,-y" ] ||
    fail "guarded labels do not read back"

# The complex matrix of rank 1 with the rows (1 + i, 2) and (3i, x) has x = 6i / (1 + i) = 3 + 3i.
printf '%s\n' "$c complex general" "2 2 3" "1 1 1 1" "1 2 2 0" "2 1 0 3" > "$out/complex"
[ "$(answer complex)" = "$a complex general|2 2|1 1|0 3|2 0|3 3|" ] || fail "a complex array"
printf '%s\n' row,col,real,imaginary 2,2,0,-1 3,1,, > "$out/pairs"
[ "$(answer complex --predict "$out/pairs")" = "row col real imaginary|2 2 3 3|3 1 NA NA|" ] || fail "complex pairs"
grep -q "^RMSE 5.0000 on the 1 listed" "$out/log" || fail "the error of a complex pair is not its modulus"
# Entry (j, k) is (j + i)(1 + k i), so the held-out entries follow from the rest.
{ echo "$a complex general"; echo 8 8; for k in {1..8}; do for j in {1..8}; do echo $((j - k)) $((j * k + 1)); done; done; } > "$out/product"
"$out/complete" "$out/product" --rank 1 --holdout 0.2 > "$out/log"
holds '$3 < 1e-3 && $6 + 0 > 1' "$out/log" '^held-out RMSE'
turns_down "--auto is only for real" complex --auto
turns_down "--top is only for real" complex --top 1
printf '%s\n' "$c real general" "2 2 1" "1 1 1" > "$out/real"
turns_down "--fold-in is only for real" real --fold-in "$out/complex" --output "$out/all"

# An output above the limit is refused before the solve, and the flags that the message names serve.
printf '%s\n' "$c real general" "40000 25001 1" "1 1 2" > "$out/vast"
(ulimit -f 1000; turns_down "limit of 1000000000: give --predict .* or --top" vast --output "$out/all")
echo 1,1 > "$out/pairs"
[ "$(answer vast --predict "$out/pairs")" = "row col value|1 1 2|" ] || fail "--predict on a vast matrix"
[ "$(answer vast --top 25001 | tr '|' '\n' | wc -l)" -eq 40000 ] || fail "--top on a vast matrix"
printf '%s\n' "$c real general" "2000000000 2 1" "1 1 2" > "$out/vast"
(ulimit -f 1000; turns_down "limit of 1000000000: give --predict" vast --top 1 --output "$out/all")
[[ $("$out/complete" --help) == *"Usage: crfdr-complete "* ]] || fail "the usage names another program"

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
