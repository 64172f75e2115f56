//! Writes predictions: all, those of listed pairs, or each row's best.

use std::io::{Result, Write};

use crate::fit::Fit;
use crate::matrix::Axis;
use crate::read::{Data, Dialect, Form, Pair};
use crate::report::shortest;
use crate::value::Value;

/// In the form that was read, or as a Matrix Market array.
pub fn write_all(file: &mut dyn Write, data: &Data, fit: &Fit, is_array: bool) -> Result<()> {
    let [m, n] = data.matrix.shape();
    let [rows, columns] = &data.matrix.axes;
    match &data.form {
        Form::Table(table) if !is_array => table.write_filled(file, |at| fit.predict(at).real),
        Form::Triplets if !is_array => {
            let mut triplets = Triplets::begin(file, data)?;
            let names = Vec::from_iter((0..n).map(|j| columns.name(j)));
            (0..m).try_for_each(|i| {
                let row = rows.name(i);
                (0..n).try_for_each(|j| triplets.write([&row, &names[j]], Some(fit.predict([i, j]))))
            })
        }
        form => {
            let field = if data.matrix.is_complex() { "complex" } else { "real" };
            writeln!(file, "%%MatrixMarket matrix array {field} general")?;
            // A table keeps its order, but triplets give their labels none.
            for (what, axis) in [("row", rows), ("column", columns)] {
                if let (Form::Triplets, Axis::Labelled(labels)) = (form, axis) {
                    for (number, label) in (1..).zip(labels) {
                        writeln!(file, "% {what} {number} is {:?}", String::from_utf8_lossy(label))?;
                    }
                }
            }
            writeln!(file, "{m} {n}")?;
            (0..n).try_for_each(|j| (0..m).try_for_each(|i| write_array_entry(file, fit.predict([i, j]))))
        }
    }
}

fn write_array_entry(file: &mut dyn Write, value: Value) -> Result<()> {
    match value.imaginary {
        Some(imaginary) => writeln!(file, "{} {}", shortest(value.real), shortest(imaginary)),
        None => writeln!(file, "{}", shortest(value.real)),
    }
}

pub fn write_pairs(file: &mut dyn Write, data: &Data, fit: &Fit, pairs: &[Pair]) -> Result<()> {
    let mut triplets = Triplets::begin(file, data)?;
    pairs
        .iter()
        .try_for_each(|pair| triplets.write([&pair.names[0], &pair.names[1]], pair.at.map(|at| fit.predict(at))))
}

/// Highest first, among the `offered` columns.
pub fn write_top(file: &mut dyn Write, data: &mut Data, fit: &Fit, count: usize, offered: &[i64]) -> Result<()> {
    data.matrix.entries.sort_unstable_by_key(|entry| entry.at);
    let mut entries = &data.matrix.entries[..];
    let [rows, columns] = &data.matrix.axes;

    let mut triplets = Triplets::begin(file, data)?;
    for row in 0..rows.len() {
        let known;
        (known, entries) = entries.split_at(entries.partition_point(|entry| entry.at[0] as usize == row));
        let mut known = known.iter().map(|entry| i64::from(entry.at[1])).peekable();
        let mut unknown = offered.to_vec();
        unknown.retain(|column| {
            while known.next_if(|known| known < column).is_some() {}
            known.peek() != Some(column)
        });
        let mut scored = Vec::from_iter(fit.predict_row(row, &unknown).into_iter().zip(unknown));
        let order = |a: &(f64, i64), b: &(f64, i64)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        if scored.len() > count {
            scored.select_nth_unstable_by(count, order);
            scored.truncate(count);
        }
        scored.sort_unstable_by(order);
        for (value, column) in scored {
            triplets.write([&rows.name(row), &columns.name(column as usize)], Some(Value::real(value)))?;
        }
    }
    Ok(())
}

struct Triplets<'a> {
    file: &'a mut dyn Write,
    dialect: Dialect,
    /// Those of the fields that hold a value.
    titles: &'static [&'static str],
}

impl<'a> Triplets<'a> {
    fn begin(file: &'a mut dyn Write, data: &Data) -> Result<Self> {
        let dialect = data.dialect;
        let titles: &[&str] = if data.matrix.is_complex() { &["real", "imaginary"] } else { &["value"] };
        let header = Vec::from_iter(["row", "col"].iter().chain(titles).map(|title| title.as_bytes()));
        file.write_all(&header.join(dialect.separator.bytes()))?;
        file.write_all(b"\n")?;
        Ok(Self { file, dialect, titles })
    }

    fn write(&mut self, [row, column]: [&[u8]; 2], value: Option<Value>) -> Result<()> {
        let dialect = self.dialect;
        dialect.write_label(self.file, row)?;
        self.file.write_all(dialect.separator.bytes())?;
        dialect.write_label(self.file, column)?;
        let mut parts = value.into_iter().flat_map(Value::parts);
        for _ in self.titles {
            let part = parts.next().map_or("NA".into(), |part| dialect.number(part));
            self.file.write_all(dialect.separator.bytes())?;
            dialect.write_field(self.file, part.as_bytes())?;
        }
        self.file.write_all(b"\n")
    }
}
