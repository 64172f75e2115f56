//! The file of `--predict`: pairs of a row and a column, with or without values.

use super::cell::Cell;
use super::decimals::Decimals;
use super::long::{Titles, first_field};
use super::sheet::{Sheet, is_blank};
use super::text::Text;
use crate::Result;
use crate::flags::Reading;
use crate::matrix::Axis;

pub struct Pair {
    pub names: [Box<[u8]>; 2],
    /// `None` unless the data has both.
    pub at: Option<[usize; 2]>,
    pub value: Option<f64>,
}

/// `reading` is that of the data. Its `columns` serve here too, if the file has them.
pub fn read_pairs(text: &Text, reading: &Reading, axes: &[Axis; 2]) -> Result<Vec<Pair>> {
    let sheet = Sheet::new(text, &Reading::default())?;
    let (first, titles, top) = (
        first_field(&sheet, 2),
        Titles::of(&sheet, None),
        sheet.first(),
    );
    let named = |part: usize| sheet.field(reading.columns.get(part)?, "--columns").ok();
    let given = named(0).zip(named(1)).map(<[usize; 2]>::from).filter(|_| {
        named(2).is_some()
            || !reading
                .columns
                .iter()
                .any(|name| name.parse::<usize>().is_ok())
    });
    let fields = given.or(titles.ids).unwrap_or([first, first + 1]);
    let finders = axes.each_ref().map(Axis::finder);
    let find = |record: &[Cell]| [0, 1].map(|side| finders[side](&record[fields[side]].label()));
    let are_unknown_words =
        find(top) == [None; 2] && fields.iter().all(|&field| top[field].is_text());
    let has_header = first == 1 || are_unknown_words;
    let third = (first..sheet.used_width)
        .find(|field| !fields.contains(field))
        .filter(|_| !has_header || sheet.used_width == first + 3 && titles.ids.is_none());
    let value = if given.is_some() {
        named(2)
    } else {
        titles
            .value()
            .filter(|field| !fields.contains(field))
            .or(third)
    };
    let (mut pairs, mut decimals) = (Vec::new(), Decimals::new(&sheet, reading.decimal_comma, ""));
    sheet.each_record(sheet.body(sheet.top + usize::from(has_header)), |record| {
        if !is_blank(record) {
            let [row, column] = find(record);
            pairs.push(Pair {
                names: fields.map(|field| record[field].label().into()),
                at: row.zip(column).map(Into::into),
                value: value.map_or(Ok(None), |field| decimals.value(record, field))?,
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
