//! The rows and columns of X that a solve works on. All others are zero, and cost nothing.
//!
//! Users' IDs have gaps. The gradient is zero in a line without samples, penalties included, for as
//! long as X is, so no method would ever touch such a line.

use std::sync::Arc;

use crate::error::counted;
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::runtime::Buffer;

/// Lines are left out only if more than one in this many go, since that costs a look-up a sample.
const WORTH_DROPPING: usize = 8;
/// Beyond this many lines for each index, sorting the indices is cheaper than marking the lines.
const SORT_RATIO: usize = 32;

/// Some of the rows, or some of the columns, in ascending order.
#[derive(Clone)]
pub struct Axis {
    /// How many X has.
    pub full: usize,
    /// `None` keeps all.
    kept: Option<Arc<Kept>>,
}

struct Kept {
    indices: Buffer<u32>,
    /// Where the indices start that have each value of `index >> shift`.
    buckets: Buffer<u32>,
    shift: u32,
}

impl Kept {
    fn place(&self, index: usize) -> Option<usize> {
        let [first, end] = [0, 1].map(|next| self.buckets[(index >> self.shift) + next] as usize);
        let found = self.indices[first..end].binary_search(&(index as u32));
        found.ok().map(|offset| first + offset)
    }
}

pub type Active = Pair<Axis>;

impl Axis {
    pub fn all(full: usize) -> Self {
        Self { full, kept: None }
    }

    /// Keeps `indices`, which may repeat, and as many others as it takes to have `least` lines.
    pub fn of(full: usize, least: usize, indices: impl Iterator<Item = usize> + Clone) -> Self {
        let most = full - full / WORTH_DROPPING;
        let Some(mut used) = distinct(full, most, indices) else {
            return Self::all(full);
        };
        if used.len() < least {
            let unused = (0..least as u32).filter(|index| used.binary_search(index).is_err());
            used = Buffer::collect(used.iter().copied().chain(unused).take(least));
            used.sort_unstable();
        }
        let shift = (full / used.len().max(1)).ilog2();
        let mut buckets = Buffer::<u32>::zeros((full >> shift) + 2);
        for &index in used.iter() {
            buckets[(index >> shift) as usize + 1] += 1;
        }
        (1..buckets.len()).for_each(|bucket| buckets[bucket] += buckets[bucket - 1]);
        let kept = Some(Arc::new(Kept { indices: used, buckets, shift }));
        Self { full, kept }
    }

    pub fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.full, |k| k.indices.len())
    }

    /// The index in X of the line at `place`.
    pub fn index(&self, place: usize) -> usize {
        let kept = self.kept.as_ref();
        kept.map_or(place, |kept| kept.indices[place] as usize)
    }

    pub fn indices(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).map(|place| self.index(place))
    }

    /// The place of X's line `index`, if it is kept.
    #[inline(always)]
    pub fn place(&self, index: usize) -> Option<usize> {
        self.kept.as_ref().map_or(Some(index), |kept| kept.place(index))
    }

    /// The indices in X of the rows of `block` that are not zero.
    pub fn support(&self, block: &Tall) -> impl Iterator<Item = usize> + Clone {
        let places = (0..block.rows()).filter(|&place| block.row(place).iter().any(|&x| x != 0.0));
        places.map(|place| self.index(place))
    }

    /// Writes `block`, which has a row for each kept line, as a column-major array with all of them.
    pub fn write(&self, block: &Tall, packed: &mut [f64]) {
        if self.kept.is_none() {
            return block.write_column_major(packed);
        }
        packed.fill(0.0);
        for (index, row) in self.indices().zip(block.each_row()) {
            for (column, &entry) in row.iter().enumerate() {
                packed[index + column * self.full] = entry;
            }
        }
    }
}

impl PartialEq for Axis {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && (self.kept.is_none() || self.indices().eq(other.indices()))
    }
}

/// The distinct `indices` in ascending order, or `None` as soon as there are `most`.
fn distinct(full: usize, most: usize, indices: impl Iterator<Item = usize> + Clone) -> Option<Buffer<u32>> {
    let count = indices.size_hint().1.unwrap_or(full);
    if full / SORT_RATIO > count {
        let mut sorted = Buffer::collect(indices.map(|index| index as u32));
        sorted.sort_unstable();
        let firsts = (0..sorted.len()).filter(|&at| at == 0 || sorted[at - 1] != sorted[at]);
        return Some(Buffer::collect(firsts.map(|at| sorted[at])));
    }
    let mut marks = Buffer::<u8>::zeros(full);
    let mut marked = 0;
    for index in indices {
        marked += usize::from(std::mem::replace(&mut marks[index], 1) == 0);
        if marked >= most {
            return None;
        }
    }
    let used = (0..full as u32).filter(|&index| marks[index as usize] != 0);
    Some(Buffer::collect(used))
}

impl Active {
    pub fn full(&self) -> Pair<usize> {
        self.as_ref().map(|axis| axis.full)
    }

    pub fn kept(&self) -> Pair<usize> {
        self.as_ref().map(Axis::len)
    }

    /// The lines of `count` positions, and enough for a matrix of rank `max_rank`.
    pub fn around(full: Pair<usize>, max_rank: usize, count: usize, position: impl Fn(usize) -> Pair<usize>) -> Self {
        Self::from_fn(|side| {
            let indices = (0..count).map(|sample| position(sample)[side]);
            Axis::of(full[side], max_rank, indices)
        })
    }

    /// The place of a position of X, if both its lines are kept.
    #[inline(always)]
    pub fn place(&self, position: Pair<usize>) -> Option<Pair<usize>> {
        let row = self.left.place(position.left)?;
        let column = self.right.place(position.right)?;
        Some(Pair::new(row, column))
    }

    /// Whether all lines are kept, so that a position is its own place.
    pub fn is_whole(&self) -> bool {
        self.kept() == self.full()
    }

    /// The place here of each line of `part`, all of whose lines are kept.
    pub fn places_of(&self, part: &Self) -> Pair<Buffer<u32>> {
        Pair::from_fn(|side| {
            let places = part[side].indices().filter_map(|i| self[side].place(i));
            Buffer::collect(places.map(|place| place as u32))
        })
    }

    /// `point`, which lies in `from`, on these lines. It is zero in any line that goes.
    pub fn adopt(&self, point: &Svd, from: &Self) -> Svd {
        let mut basis = Pair::zeros(self.kept(), point.rank());
        for side in Side::BOTH {
            for (index, row) in from[side].indices().zip(point.basis[side].each_row()) {
                if let Some(place) = self[side].place(index) {
                    basis[side].row_mut(place).copy_from_slice(row);
                }
            }
        }
        let sigma = point.sigma.clone();
        Svd { basis, sigma }
    }
}

/// Such as "1 row and 3 columns".
pub fn lines_in_words(counts: Pair<usize>) -> String {
    let named = [(counts.left, "row"), (counts.right, "column")];
    let words = named.into_iter().filter(|(count, _)| *count > 0);
    let words = words.map(|(count, noun)| counted(count, noun));
    words.collect::<Vec<_>>().join(" and ")
}
