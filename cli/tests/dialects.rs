//! Random tables and triplets in random dialects read back, and damaged files never crash a reader.

use crfdr_cli::{Data, Format, Reading, Text};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

#[derive(Clone, Debug)]
struct Dialect {
    separator: &'static str,
    padding: &'static str,
    ending: &'static str,
    unknown: &'static str,
    minus: &'static str,
    has_decimal_comma: bool,
    quotes_all: bool,
    title: &'static str,
    encoding: u8,
}

prop_compose! {
    fn dialect()(
        separator in select(&[",", ";", "\t", "|", " "][..]),
        padding in select(&["", " "][..]),
        ending in select(&["\n", "\r\n", "\r", "\n\n"][..]),
        unknown in select(&["", "NA", "nan", "?", ".", "..", "NULL", "#N/A"][..]),
        minus in select(&["-", "\u{2212}"][..]),
        has_decimal_comma: bool,
        quotes_all: bool,
        title in select(&["", "", "Results", "\"Survey, 2020\""][..]),
        encoding in 0..4u8,
    ) -> Dialect {
        let unknown = if separator == " " && unknown.is_empty() { "NA" } else { unknown };
        Dialect { separator, padding, ending, unknown, minus, has_decimal_comma, quotes_all, title, encoding }
    }
}

impl Dialect {
    fn value(&self, quarters: Option<i16>) -> String {
        let mark = if self.has_decimal_comma { "," } else { "." };
        let number = quarters.map(|quarters| format!("{:.2}", f64::from(quarters) / 4.0));
        number.map_or(self.unknown.into(), |number| number.replace('.', mark).replace('-', self.minus))
    }

    fn write(&self, records: &[Vec<String>]) -> Vec<u8> {
        let field = |text: &String| match self.quotes_all || text.contains([',', ';', '|', ' ', '"', '\n']) {
            true => format!("\"{}\"", text.replace('"', "\"\"")),
            false => text.clone(),
        };
        let line = |record: &Vec<String>| {
            Vec::from_iter(record.iter().map(field)).join(&[self.separator, self.padding].concat())
        };
        let text = Vec::from_iter([self.title.into()].into_iter().chain(records.iter().map(line))).join(self.ending);
        let marked = ["\u{feff}", &text].concat();
        match self.encoding {
            0 => text.into(),
            1 => marked.into(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }
}

fn read(bytes: Vec<u8>, reading: &Reading) -> Result<String, String> {
    Ok(Data::read(Text::new("file", bytes)?, reading)?.listing())
}

const WORDS: [&str; 6] = ["north", "Korea, \"South\"", "a;b|c", "two\nlines", "Zürich", "2020-01-31"];

/// A file, and its listing.
fn table() -> impl Strategy<Value = (Vec<u8>, String)> {
    let cells = (3..6usize).prop_flat_map(|n| vec(vec(prop::option::weighted(0.8, -9000..9000i16), n), 3..12));
    (dialect(), cells, any::<bool>(), any::<Option<Index>>()).prop_map(|(dialect, mut cells, has_row_names, text)| {
        // Whole numbers in all of the first columns would pass for triplets.
        cells[0][0] = Some(1);
        cells[0][1] = Some(1);
        let n = cells[0].len();
        let mut listing = format!("{}x{}", cells.len(), cells[0].len());
        let mut records = vec![Vec::from_iter((0..n).map(|j| format!("col {j}x")))];
        for (i, row) in (1..).zip(&cells) {
            records.push(row.iter().map(|&cell| dialect.value(cell)).collect());
            listing
                .extend((1..).zip(row).filter_map(|(j, cell)| Some(format!(" {i},{j}={}", f64::from((*cell)?) / 4.0))));
        }
        for (i, record) in records.iter_mut().enumerate() {
            if let Some(text) = text {
                record.insert(1 + text.index(n), WORDS[i % WORDS.len()].into());
            }
            if has_row_names {
                record.insert(0, format!("{} {i}", WORDS[i % WORDS.len()]));
            }
        }
        (dialect.write(&records), listing)
    })
}

fn triplets() -> impl Strategy<Value = (Vec<u8>, String)> {
    let order = Just(vec![0, 1, 2, 3]).prop_shuffle();
    (dialect(), vec((0..6usize, 1..5u32, -40..40i16), 1..30), order).prop_map(|(dialect, entries, order)| {
        let mut records = vec![["user_id", "Product ID", "rating", "timestamp"].map(String::from)];
        let mut listing = String::new();
        for &(row, column, quarters) in &entries {
            let column = format!("00{column}");
            listing += &format!(" {},{column}={}", WORDS[row], f64::from(quarters) / 4.0);
            records.push([WORDS[row].into(), column, dialect.value(Some(quarters)), "2020-01-31 12:00".into()]);
        }
        let count =
            |id: fn(&(usize, u32, i16)) -> usize| std::collections::BTreeSet::from_iter(entries.iter().map(id)).len();
        let shuffled =
            Vec::from_iter(records.iter().map(|record| order.iter().map(|&field| record[field].clone()).collect()));
        (dialect.write(&shuffled), format!("{}x{}{listing}", count(|entry| entry.0), count(|entry| entry.1 as usize)))
    })
}

const MARKET: [&str; 3] = [
    "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 3\n1 1 4\n2 1 5D0\n3 2 NA\n",
    "%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
    "1::185::5::905856803\n3::111::3::967126331\n",
];
const PIVOT: &str = ",,rating,rating,rating\nmovieId,,37,74,111\nuserId,day,,,\n1,7,4.0,3.0,\n2,7,3.0,,2.0\n";
const PIECES: [&str; 16] =
    ["\"", ",", ";", "\n", "\r", "::", ":", " ", "\t", "0", "99999999999", "-", "1e999", "\u{a0}", "sep=", ",,,\n"];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn a_table_reads_back((bytes, listing) in table()) {
        prop_assert_eq!(read(bytes.clone(), &Reading::default()), Ok(listing), "{}", String::from_utf8_lossy(&bytes));
    }

    #[test]
    fn triplets_read_back((bytes, listing) in triplets()) {
        prop_assert_eq!(read(bytes.clone(), &Reading::default()), Ok(listing), "{}", String::from_utf8_lossy(&bytes));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40_000))]

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(
        mut bytes in prop_oneof![
            table().prop_map(|file| file.0),
            triplets().prop_map(|file| file.0),
            select(&MARKET[..]).prop_map(Vec::from),
            Just(Vec::from(PIVOT)),
            Just(Vec::new()),
        ],
        edits in vec((any::<Index>(), 0..12usize, prop::option::of(select(&PIECES[..]))), 0..8),
        (format, header, row_names) in (select(&[None, Some(Format::Table), Some(Format::Triplets)][..]), any::<Option<bool>>(), any::<Option<bool>>()),
        (skip, header_lines) in (prop::option::weighted(0.1, 0..4usize), prop::option::weighted(0.1, 1..5usize)),
    ) {
        for (place, length, piece) in edits {
            let at = place.index(bytes.len() + 1);
            bytes.splice(at..bytes.len().min(at + length * length / 12), piece.unwrap_or_default().bytes());
        }
        let outcome = read(bytes, &Reading { format, header, row_names, skip, header_lines, ..Reading::default() });
        prop_assert!(outcome.err().is_none_or(|message| message.starts_with("file: ")));
    }
}

#[test]
fn a_file_in_parts_reads_as_a_whole_one() {
    // Labels that begin late, and line breaks in quotes wherever a part could start.
    for note in ["none", "\"a\n1,1,1,b\n1,1,1,c\n1,1,1,d\n1,1,1,e\n1,1,1,f\""] {
        let mut file = String::from("user,item,rating,note\n");
        let mut listing = String::from("1001x7");
        for k in 0..200_001u32 {
            let row = if k == 200_000 { "a user with a long name".into() } else { (k % 1000 * 12_345 + 1).to_string() };
            let value = if k % 11 == 1 { "NA".into() } else { (f64::from(k % 9) / 2.0).to_string() };
            file += &format!("{row},{},{value},{note}\n", k % 7 + 1);
            listing.extend((k % 11 != 1).then(|| format!(" {row},{}={value}", k % 7 + 1)));
        }
        assert!(read(file.clone().into(), &Reading::default()) == Ok(listing));
        let mixed = read((file + "1,1,\"2,5\",x\n").into(), &Reading::default());
        assert!(mixed.is_err_and(|message| message.contains("decimal mark")));
    }
}
