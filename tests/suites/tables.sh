# Offsets, scales, counts, a penalty that picks itself, and new rows.
. tests/common.sh
run_c_tests tests/c/tables

# The docs' table has about 0.92 kg for each cm, and 72 kg at 1.75 m.
first_example docs/tables.md c > "$out/page.c"
compile page "$out/page.c"
"$out/page" > "$out/log"
holds '$2 > 73 && $2 < 76' "$out/log" '^weight'

# rows FIRST LAST prints a table of rank 1 in three units, in which every seventh cell is unknown.
rows() {
    awk -v first="$1" -v last="$2" 'BEGIN { print "name,a,b,c,d"; for (i = first; i <= last; i++) { t = i * 7 % 23
        split((1e6 + 1e3 * t) " " (5 - t / 100) " " (2 * t) " " (100 + t), cell); line = "r" i
        for (j = 1; j <= 4; j++) line = line "," ((4 * i + j) % 7 ? cell[j] : ""); print line } }'
}
cp "$LIB_DIR/complete" "$out"
rows 1 60 > "$out/old.csv"
rows 61 61 > "$out/new.csv"
printf 'fresh,,,21,\n' >> "$out/new.csv"
"$out/complete" "$out/old.csv" --auto --fold-in "$out/new.csv" --output "$out/filled.csv" > "$out/log"
grep -q -- "--offsets columns --scale columns" "$out/log" || fail "--auto missed the units"
tr , ' ' < "$out/filled.csv" > "$out/cells"
holds '($2 - 1010500) ^ 2 < 1e4 && ($3 - 4.895) ^ 2 < 1e-6 && ($5 - 110.5) ^ 2 < 1e-2' "$out/cells" '^fresh'
for header in name,a,c,b,d name,a,b,c,d,e; do
    sed "1s/.*/$header/; 2,\$d" "$out/new.csv" > "$out/odd.csv"
    echo "x${header//[a-z]/1}" >> "$out/odd.csv"
    ! "$out/complete" "$out/old.csv" --fold-in "$out/odd.csv" --output - > /dev/null 2> "$out/log" &&
        grep -q "must" "$out/log" || fail "complete folded in the columns $header"
done

"$out/complete" data/fertility.mtx --auto --holdout 0.2 > "$out/log" 2>&1
grep -q -- "--offsets both --scale none" "$out/log" || fail "--auto saw units in the fertility table"
holds '$3 <= 0.1' "$out/log" '^held-out RMSE'

# Counts that are a product of a row's and a column's rate come back as counts.
printf 'a,b,c\n1,2,4\n2,4,8\n3,6,\n' | "$out/complete" - --format table --loss poisson --offsets both --offset-ridge 0 \
    --nuclear 1 --output - 2> /dev/null | tr , ' ' > "$out/cells"
holds '($3 - 12) ^ 2 < 1e-8' "$out/cells" '^3'
