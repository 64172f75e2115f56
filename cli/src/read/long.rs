//! Tells a long file, whose records each hold a row, a column and a value, and finds those fields.

use foldhash::{HashMap, HashSet};

use super::cell::{Cell, is_among};
use super::dialect::{Dialect, Separator};
use super::ids::Ids;
use super::reading::{Format, Reading};
use super::sheet::{Sheet, is_year};
use super::triplets;
use crate::Result;
use crate::matrix::{Axis, Matrix};

/// The titles of the row and of the column that a table would not have together. Letter case,
/// punctuation and a last "id" do not count.
const SURE: [&str; 2] =
    ["row|rows|i|rowindex|user|var1", "col|cols|column|columns|j|colindex|columnindex|item|movie|var2"];
/// These need a further sign, as does any other title that ends in "id".
const LIKELY: [&str; 2] = [
    "customer|reviewer|u|country|entity|countrycode|countryname",
    "product|book|isbn|asin|song|artist|anime|game|year|variable",
];
const VALUES: &str = "value|values|val|v|x|data|entry|rating|score|count|freq|stars|overall|bookrating";
/// Without titles, a file of numbers with more fields than these is a table.
const MOST_FIELDS: usize = 6;
/// In a long file at most this share of the pairs repeats, and at least the next of the rows.
const REPEATED_PAIRS: f64 = 0.02;
const REPEATED_ROWS: f64 = 0.2;
/// Distinct pairs are no accident if unrelated fields would repeat this many.
const EXPECTED_REPEATS: f64 = 10.0;

/// The title in lower case, without punctuation or a last "id"; and whether it had that.
fn stem(title: Cell) -> (Vec<u8>, bool) {
    let letters =
        Vec::from_iter(title.bytes.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(u8::to_ascii_lowercase));
    let is_id = matches!(title.bytes, [.., b'_' | b' ' | b'-' | b'.', _, _] | [.., b'I', b'd' | b'D']);
    match letters.strip_suffix(b"id") {
        Some(stem) => (stem.to_vec(), is_id),
        None => (letters, false),
    }
}

/// What the first line's titles say about the fields.
pub struct Titles {
    /// Those of the row and the column.
    pub ids: Option<[usize; 2]>,
    are_sure: bool,
    are_ids: bool,
    values: Vec<usize>,
}

impl Titles {
    pub fn of(sheet: &Sheet, header: Option<bool>) -> Self {
        let titles = sheet.first().iter().filter(|_| header != Some(false));
        let stems = Vec::from_iter(titles.map(|&title| stem(title)));
        let among = |list| stems.iter().position(|stem| is_among(&stem.0, list));
        let sure = SURE.map(among);
        let named = [0, 1].map(|side| sure[side].or(among(LIKELY[side])));
        let mut others = (0..stems.len()).filter(|&field| stems[field].1 && !named.contains(&Some(field)));
        let [row, column] = named.map(|field| field.or_else(|| others.next()));

        let values = (0..stems.len()).filter(|&field| is_among(&stems[field].0, VALUES) && !stems[field].1).collect();
        Self {
            ids: row.zip(column).map(Into::into),
            are_sure: !sure.contains(&None),
            are_ids: [row, column]
                .iter()
                .zip(sure)
                .all(|(field, sure)| sure.is_some() || field.is_some_and(|field| stems[field].1)),
            values,
        }
    }

    pub fn value(&self) -> Option<usize> {
        (self.values.len() == 1).then(|| self.values[0])
    }
}

/// 1 where R or pandas have numbered the records in a first field without a title, and else 0.
pub fn first_field(sheet: &Sheet, least_fields: usize) -> usize {
    usize::from(sheet.used_width > least_fields && (sheet.first()[0].is_blank() || sheet.first()[0].is("unnamed: 0")))
}

fn share_of_repeats<T: Eq + std::hash::Hash>(items: impl Iterator<Item = T> + Clone) -> f64 {
    1.0 - HashSet::from_iter(items.clone()).len() as f64 / items.count() as f64
}

/// The chance that two of the cells, picked at random, are equal.
fn chance_of_match<'a>(cells: impl Iterator<Item = Cell<'a>>) -> f64 {
    let mut counts = HashMap::<&[u8], f64>::default();
    cells.for_each(|cell| *counts.entry(cell.bytes).or_default() += 1.0);
    let total: f64 = counts.values().sum();
    counts.values().map(|count| count * (count - 1.0)).sum::<f64>() / (total * (total - 1.0))
}

fn is_index(cell: Cell) -> bool {
    cell.number().is_some_and(|x| x >= 0.0 && x.fract() == 0.0)
}

fn is_id(cell: Cell) -> bool {
    cell.is_text() || is_index(cell)
}

/// Whether the first field counts the records, under any title, and the next two hold IDs that repeat while their
/// pairs do not.
fn has_ids_after_line_numbers(sheet: &Sheet) -> bool {
    if sheet.used_width < 4 {
        return false;
    }
    let [numbers, rows, columns] = [0, 1, 2].map(|field| sheet.column(field, sheet.top + 1));
    let are_line_numbers = numbers.clone().all(is_index)
        && numbers.clone().is_sorted_by(|a, b| a.number() < b.number())
        && !numbers.clone().all(is_year);
    let are_ids = [&rows, &columns]
        .iter()
        .all(|&ids| ids.clone().all(is_id) && share_of_repeats(ids.clone().map(|cell| cell.bytes)) >= REPEATED_ROWS);
    let pairs = rows.clone().zip(columns.clone()).map(|(row, column)| (row.bytes, column.bytes));
    let count = numbers.count() as f64;
    let by_chance = count * (count - 1.0) / 2.0 * chance_of_match(rows) * chance_of_match(columns);
    let repeats = share_of_repeats(pairs);
    let is_narrow = sheet.used_width - 1 <= MOST_FIELDS;
    are_line_numbers
        && are_ids
        && ((is_narrow && repeats <= REPEATED_PAIRS) || (repeats == 0.0 && by_chance >= EXPECTED_REPEATS))
}

/// Whether a tab parts each line in two, and blanks part the numbers before it.
fn has_numbers_before_tab(sheet: &Sheet) -> bool {
    let are_numbers = |cell: Cell| {
        let mut words = cell.bytes.split(|&byte| byte == b' ');
        !cell.is_quoted && cell.bytes.contains(&b' ') && words.all(|word| !Cell::bare(word, cell.at).is_text())
    };
    sheet.separator == Separator::TAB && sheet.column(0, sheet.top + 1).map(are_numbers).min() == Some(true)
}

/// Whether the file holds triplets or a table. `None` if it could be either.
pub fn guess_format(sheet: &Sheet, reading: &Reading) -> Option<Format> {
    if reading.is_for_table() {
        return Some(Format::Table);
    }
    if reading.is_for_triplets() || sheet.separator == Separator::Colons {
        return Some(Format::Triplets);
    }
    let first = first_field(sheet, 3);
    let titles = Titles::of(sheet, reading.header);
    let fields = sheet.used_width - first;
    if fields < 3 {
        return (!has_numbers_before_tab(sheet)).then_some(Format::Table);
    }
    let [rows, columns] = titles.ids.unwrap_or([first, first + 1]).map(|field| sheet.column(field, sheet.top + 1));
    let [rows_repeat, columns_repeat] =
        [&rows, &columns].map(|ids| share_of_repeats(ids.clone().map(|cell| cell.bytes)) >= REPEATED_ROWS);
    let pairs = rows.clone().zip(columns.clone()).map(|(row, column)| (row.bytes, column.bytes));
    let are_distinct = share_of_repeats(pairs) <= REPEATED_PAIRS;
    if titles.ids.is_some() && (titles.are_ids || fields == 3 || (are_distinct && fields <= MOST_FIELDS)) {
        let has_value = fields == 3 || titles.value().is_some();
        if titles.are_sure || rows_repeat || ((fields == 3 || titles.are_ids) && titles.value().is_some()) {
            return has_value.then_some(Format::Triplets);
        }
    }
    let are_indices = rows.clone().chain(columns.clone()).all(is_index);
    let corner = sheet.first()[first];
    let beside = sheet.first()[first + 1];
    if sheet.used_width == 3 && are_indices && (corner.is_text() || (is_index(corner) && is_index(beside))) {
        return None;
    }
    let has_header = !sheet.first()[first + 2].is_number();

    let may_be_long = rows.clone().chain(columns.clone()).all(is_id)
        && (fields <= MOST_FIELDS || rows.clone().any(Cell::is_text))
        && (rows_repeat || (!has_header && columns_repeat) || (fields == 3 && columns.clone().all(Cell::is_text)))
        && are_distinct;
    (!may_be_long && !has_ids_after_line_numbers(sheet)).then_some(Format::Table)
}

/// The fields of the row, the column and the value.
fn find_fields(sheet: &Sheet, reading: &Reading) -> Result<[usize; 3]> {
    if let [row, column, value] = &reading.columns[..] {
        let field = |name| sheet.field(name, "--columns");
        let fields @ [a, b, c] = [field(row)?, field(column)?, field(value)?];
        return if a != b && b != c && a != c { Ok(fields) } else { sheet.refuse_top("--columns names a field twice") };
    }
    let first = first_field(sheet, 3);
    let titles = Titles::of(sheet, reading.header);
    let ids @ [row, column] = titles.ids.unwrap_or([first, first + 1]);
    if row == 0 && !titles.are_sure && has_ids_after_line_numbers(sheet) {
        return sheet
            .refuse_top("the first field may hold rows or line numbers: give --columns, with three titles or numbers");
    }
    let first = if titles.ids.is_some() { first_field(sheet, 2) } else { first };
    let others = Vec::from_iter((first..sheet.used_width).filter(|field| !ids.contains(field)));
    let has_titles = reading.header.unwrap_or(sheet.first()[first..].iter().all(|cell| !cell.is_number()));
    match (&others[..], titles.value().filter(|field| others.contains(field))) {
        ([value], _) => Ok([row, column, *value]),
        ([], _) => sheet.refuse_top(format!("{} fields, but triplets have at least 3", sheet.used_width - first)),
        (_, Some(value)) => Ok([row, column, value]),
        ([value, ..], None) if !has_titles => Ok([row, column, *value]),
        _ => sheet.refuse_top(format!(
            "cannot tell which of the {} fields hold the row, the column and the value: give --columns, with three titles or numbers",
            sheet.used_width
        )),
    }
}

fn has_header(sheet: &Sheet, reading: &Reading, [row, column, value]: [usize; 3]) -> Result<bool> {
    let top = sheet.first();
    let ask = "give --header yes or --header no";
    match reading.header {
        Some(said) => Ok(said || sheet.is_top_short),
        None if first_field(sheet, 3) == 1 => Ok(true),
        None if top.iter().zip(["0", "1", "2"]).all(|(cell, digit)| cell.is(digit)) => {
            sheet.refuse_top(format!("0, 1, 2 may be an entry or the header of pandas: {ask}"))
        }
        None if sheet.stands_out(value) == Some(true) => {
            sheet.refuse_top(format!("{} is far outside the other values, so this may be no entry: {ask}", top[value]))
        }
        None => {
            let are_titles =
                Titles::of(sheet, None).ids.is_some() || sheet.column(row, sheet.top + 1).all(Cell::is_number);
            // Without a letter, it is more likely the mark of a gap in a first entry.
            let has_letter = String::from_utf8_lossy(top[value].bytes).contains(char::is_alphabetic);
            Ok(top[row].is_text()
                && top[column].is_text()
                && ((top[value].is_text() && has_letter) || (are_titles && !top[value].is_number())))
        }
    }
}

/// Returns the matrix, the dialect and a description. The shape counts records whose value is unknown too.
pub fn read(sheet: &Sheet, reading: &Reading) -> Result<(Matrix, Dialect, String)> {
    let fields = find_fields(sheet, reading)?;
    let has_header = has_header(sheet, reading, fields)?;
    let from = sheet.top + usize::from(has_header);
    let (mut entries, ids, dialect) = triplets::read(sheet, reading, fields, from)?;
    let first = u32::from(!reading.from_zero.unwrap_or(ids.iter().any(Ids::has_zero)));
    let [rows, columns] = ids;
    let axes = [rows.finish(&mut entries, 0, first), columns.finish(&mut entries, 1, first)];
    let naming = match axes.each_ref().map(|axis| matches!(axis, Axis::Labelled(_))) {
        [false, false] => format!("counting from {first}"),
        [true, false] => format!("with labelled rows and columns counting from {first}"),
        [false, true] => format!("with labelled columns and rows counting from {first}"),
        [true, true] => "with labelled rows and columns".into(),
    };
    let [row, column, value] = fields.map(|field| field + 1);
    let with = if has_header { "with" } else { "without" };
    let description = format!(
        "read triplets {with} a header, {naming}, with row, column and value in fields {row}, {column} and {value}"
    );
    Ok((Matrix::real(axes, entries), dialect, description))
}
