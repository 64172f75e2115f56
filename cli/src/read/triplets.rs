//! Reads the records of a long file, in parts on several threads.

use std::ops::Range;
use std::thread;

use super::cell::Cell;
use super::decimals::Decimals;
use super::dialect::Dialect;
use super::ids::Ids;
use super::reading::Reading;
use super::sheet::{Sheet, is_blank};
use super::text::is_line_end;
use crate::Result;
use crate::matrix::Entry;

/// The bytes that pay for one more thread.
const PART_BYTES: usize = 1 << 20;
const MOST_PARTS: usize = 8;
/// So many records have their labels looked up together, so that the misses of the cache overlap.
const BATCH: usize = 64;

struct Part<'a> {
    count: usize,
    ids: [Ids; 2],
    decimals: Decimals<'a>,
    /// The sides that have labels. If those are more than were expected, the rest means nothing.
    are_labels: [bool; 2],
    /// If not, the next part has started within quotes.
    ends_in_place: bool,
}

/// Fills the first of the `entries`.
fn read_part<'a>(
    sheet: &Sheet<'a>,
    reading: &Reading,
    fields: [usize; 3],
    are_labels: [bool; 2],
    range: Range<usize>,
    entries: &mut [Entry],
) -> Result<Part<'a>> {
    let mut ids = are_labels.map(Ids::new);
    let mut decimals = Decimals::new(sheet, reading.decimal_comma, "");
    let mut count = 0;
    let mut found = are_labels;
    let least = u32::from(reading.from_zero == Some(false));
    let mut batch = Vec::with_capacity(BATCH);
    let mut settle = |batch: &mut Vec<([Cell; 2], Option<f64>)>, mark| {
        let mut numbers = [[0; 2]; BATCH];
        for (side, what) in ["row", "column"].into_iter().enumerate() {
            for (at, (cells, value)) in numbers.iter_mut().zip(&*batch) {
                match ids[side].take(sheet.text, cells[side], what, least, mark, value.is_some())? {
                    Some(number) => at[side] = number,
                    None => found[side] = true,
                }
            }
        }
        for (at, value) in numbers.into_iter().zip(batch.drain(..)).filter_map(|(at, record)| Some((at, record.1?))) {
            entries[count] = Entry { at, value };
            count += 1;
        }
        Ok(())
    };
    let ending = sheet.each_record(
        range,
        #[inline(always)]
        |record| {
            if !is_blank(record) {
                batch.push(([record[fields[0]], record[fields[1]]], decimals.value(record, fields[2])?));
            }
            if batch.len() == BATCH { settle(&mut batch, decimals.mark()) } else { Ok(()) }
        },
    );
    let ending = ending.and_then(|in_place| settle(&mut batch, decimals.mark()).map(|()| in_place));
    let ends_in_place = if found == are_labels { ending? } else { true };
    Ok(Part { count, ids, decimals, are_labels: found, ends_in_place })
}

/// Cuts `body` at the ends of lines.
fn split(sheet: &Sheet, body: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let cut = |part: usize| {
        if part == 0 { body.start } else { sheet.text.next_line(body.start + body.len() * part / parts) }
    };
    (0..parts).map(|part| cut(part)..cut(part + 1)).collect()
}

/// At least as many as there are records.
fn lines_in(bytes: &[u8]) -> usize {
    let ends = |(these, next): (&[u8], &[u8])| {
        these.iter().zip(next).map(|(&a, &b)| u8::from(!is_line_end(a) & is_line_end(b))).sum::<u8>()
    };
    1 + bytes
        .chunks(128)
        .zip(bytes.get(1..).unwrap_or_default().chunks(128))
        .map(|pair| usize::from(ends(pair)))
        .sum::<usize>()
}

/// Reads the records from this one of the head on.
pub fn read(
    sheet: &Sheet,
    reading: &Reading,
    fields: [usize; 3],
    from: usize,
) -> Result<(Vec<Entry>, [Ids; 2], Dialect)> {
    if sheet.column(0, from).next().is_none() {
        return sheet.refuse_top("no triplet follows the header; --header no reads this line as one");
    }
    let body = sheet.body(from);
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut count = (body.len() / PART_BYTES).clamp(1, cores.clamp(2, MOST_PARTS));
    // "NA" is a label only beside others.
    let mut are_labels = [0, 1].map(|side| sheet.column(fields[side], from).any(Cell::is_text));
    'afresh: loop {
        let ranges = split(sheet, body.clone(), count);
        let rooms = Vec::from_iter(ranges.iter().map(|range| lines_in(&sheet.text.bytes[range.clone()])));
        let mut entries: Vec<Entry> = bytemuck::zeroed_vec(rooms.iter().sum());
        let parts = thread::scope(|scope| {
            let mut rest = &mut entries[..];
            let threads = Vec::from_iter(ranges.into_iter().zip(&rooms).map(|(range, &room)| {
                let own = rest.split_off_mut(..room).unwrap_or_default();
                scope.spawn(move || read_part(sheet, reading, fields, are_labels, range, own))
            }));
            Vec::from_iter(
                threads
                    .into_iter()
                    .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
            )
        });
        let mut whole = None::<Part>;
        let mut start = 0;
        for (part, room) in parts.into_iter().zip(rooms) {
            let part = part?;
            if part.are_labels != are_labels || !part.ends_in_place {
                are_labels = part.are_labels;
                count = if part.ends_in_place { count } else { 1 };
                continue 'afresh;
            }
            if let Some(whole) = &mut whole {
                entries.copy_within(start..start + part.count, whole.count);
                for (side, ids) in part.ids.into_iter().enumerate() {
                    whole.ids[side].absorb(ids, &mut entries[whole.count..][..part.count], side);
                }
                whole.decimals.absorb(&part.decimals)?;
                whole.count += part.count;
            } else {
                whole = Some(part);
            }
            start += room;
        }
        let Some(whole) = whole else { unreachable!("there is a part") };
        entries.truncate(whole.count);
        return Ok((entries, whole.ids, whole.decimals.finish()?));
    }
}
