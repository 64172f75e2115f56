//! The file of `--predict`: pairs of a row and a column, with or without values.

use super::cell::Cell;
use super::decimals::Decimals;
use super::long::{Titles, first_field};
use super::reading::Reading;
use super::sheet::{Sheet, is_blank};
use super::text::Text;
use crate::Result;
use crate::matrix::{Axis, Matrix};
use crate::value::Value;

pub struct Pair {
    pub names: [Box<[u8]>; 2],
    /// `None` unless the data has both.
    pub at: Option<[usize; 2]>,
    pub value: Option<Value>,
}

/// The fields of the row and the column, and of any value. The data's `--columns` serve if the file has them.
fn find_fields(sheet: &Sheet, reading: &Reading) -> ([usize; 2], Option<usize>) {
    let named = Vec::from_iter(reading.columns.iter().map(|name| sheet.field(name, "--columns").ok()));
    let are_titles = reading.columns.iter().all(|name| name.parse::<usize>().is_err());
    if let [Some(row), Some(column), value] = named[..]
        && (are_titles || value.is_some())
    {
        return ([row, column], value);
    }
    let first = first_field(sheet, 2);
    let titles = Titles::of(sheet, None);
    let fields = titles.ids.unwrap_or([first, first + 1]);
    let mut others = (first..sheet.used_width).filter(|field| !fields.contains(field));
    // Under a title that says nothing, a further field may be a timestamp.
    (fields, others.find(|&field| titles.value() == Some(field) || (field == 2 && sheet.first()[field].is_number())))
}

/// Those of the real and the imaginary part, which follow the pair.
fn complex_fields(sheet: &Sheet, pair: [usize; 2]) -> Vec<usize> {
    let first = pair[0].max(pair[1]) + 1;
    if first + 2 <= sheet.used_width { vec![first, first + 1] } else { Vec::new() }
}

/// `reading` is that of the data.
pub fn read_pairs(text: &Text, reading: &Reading, matrix: &Matrix) -> Result<Vec<Pair>> {
    let own = Reading { missing: reading.missing.clone(), ..Reading::default() };
    let sheet = Sheet::new(text, &own)?;
    let (fields, value) = find_fields(&sheet, reading);
    let parts = if matrix.is_complex() { complex_fields(&sheet, fields) } else { Vec::from_iter(value) };
    let top = sheet.first();
    let finders = matrix.axes.each_ref().map(Axis::finder);
    let find = |record: &[Cell]| [0, 1].map(|side| finders[side](&record[fields[side]].label()));
    let are_titles = find(top) == [None; 2] && fields.iter().chain(&parts).all(|&field| top[field].is_text());
    let has_header = are_titles || first_field(&sheet, 2) == 1;
    let mut pairs = Vec::new();
    let mut decimals = Decimals::new(&sheet, reading.decimal_comma, "");
    sheet.each_record(sheet.body(sheet.top + usize::from(has_header)), |record| {
        if !is_blank(record) {
            let [row, column] = find(record);
            let mut part = |field| decimals.value(record, field);
            let value = match parts[..] {
                [real] => part(real)?.map(Value::real),
                [real, imaginary] => {
                    part(real)?.zip(part(imaginary)?).map(|(real, part)| Value { real, imaginary: Some(part) })
                }
                _ => None,
            };
            pairs.push(Pair {
                names: fields.map(|field| record[field].label().into()),
                at: row.zip(column).map(Into::into),
                value,
            });
        }
        Ok(())
    })?;
    decimals.finish()?;
    match pairs.iter().any(|pair| pair.at.is_some()) {
        true => Ok(pairs),
        false => sheet.refuse_top(format!(
            "no pair in fields {} and {} is a row and a column of the data",
            fields[0] + 1,
            fields[1] + 1
        )),
    }
}
