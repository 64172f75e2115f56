//! Short rows as whole groups of four doubles, for kernels that work on one small block at a time.

#[cfg(target_arch = "x86_64")]
use {bytemuck::cast, pulp::Simd, pulp::x86::V3};

use crate::linalg::tall::Tall;
use crate::runtime::Buffer;

pub type Quad = [f64; 4];

/// The quads in a row of `columns` entries.
#[inline(always)]
pub const fn quads(columns: usize) -> usize {
    columns.div_ceil(4)
}

/// The rows of `tall` with these indices, one after another and padded with zeros.
pub fn gather(tall: &Tall, rows: impl ExactSizeIterator<Item = usize>) -> Buffer<Quad> {
    let width = quads(tall.columns());
    let mut out = Buffer::<Quad>::zeros(rows.len() * width);
    for (to, row) in out.chunks_exact_mut(width).zip(rows) {
        to.as_flattened_mut().iter_mut().zip(tall.row(row)).for_each(|(to, &x)| *to = x);
    }
    out
}

/// The reverse of [`gather`].
pub fn scatter(from: &[Quad], tall: &mut Tall, rows: impl Iterator<Item = usize>) {
    for (from, row) in from.chunks_exact(quads(tall.columns())).zip(rows) {
        tall.row_mut(row).iter_mut().zip(from.as_flattened()).for_each(|(to, &x)| *to = x);
    }
}

/// Runs `work` with vector instructions, and with a small `rank` as a constant so that its loops
/// unroll and its scratch of `rank + 2` rows stays in registers. Mark it `#[inline(always)]`.
#[inline(always)]
pub fn specialised<R>(rank: usize, work: impl FnOnce(Blocks, &mut [Quad]) -> R) -> R {
    let scratch = || vec![[0.0; 4]; (rank + 2) * quads(rank)];
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = V3::try_new() {
        let blocks = |rank| Blocks { rank, simd: Some(simd) };
        macro_rules! for_ranks {
            ($($rank:literal)*) => {
                match rank {
                    $($rank => simd.vectorize(
                        #[inline(always)]
                        || work(blocks($rank), &mut [[0.0; 4]; ($rank + 2) * quads($rank)]),
                    ),)*
                    _ => simd.vectorize(
                        #[inline(always)]
                        || work(blocks(rank), &mut scratch()),
                    ),
                }
            };
        }
        return for_ranks!(2 3 4 5 6 7 8 10);
    }
    work(Blocks::portable(rank), &mut scratch())
}

/// Row `index` among rows of `width` quads.
#[inline(always)]
pub fn row(rows: &[Quad], index: usize, width: usize) -> &[Quad] {
    &rows[index * width..][..width]
}

#[inline(always)]
pub fn row_mut(rows: &mut [Quad], index: usize, width: usize) -> &mut [Quad] {
    &mut rows[index * width..][..width]
}

/// The operations on rows and on square blocks of one rank.
#[derive(Clone, Copy)]
pub struct Blocks {
    pub rank: usize,
    #[cfg(target_arch = "x86_64")]
    simd: Option<V3>,
}

impl Blocks {
    pub fn portable(rank: usize) -> Self {
        Self {
            rank,
            #[cfg(target_arch = "x86_64")]
            simd: None,
        }
    }

    /// The quads in a row.
    #[inline(always)]
    pub fn width(self) -> usize {
        quads(self.rank)
    }

    /// `a * b + c`.
    #[inline(always)]
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.simd {
            return cast(simd.mul_add_f64x4(cast(a), cast(b), cast(c)));
        }
        std::array::from_fn(|lane| a[lane] * b[lane] + c[lane])
    }

    #[inline(always)]
    pub fn dot(self, a: &[Quad], b: &[Quad]) -> f64 {
        let mut sum = [-0.0; 4];
        for index in 0..a.len() {
            sum = self.fused(a[index], b[index], sum);
        }
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.simd {
            return simd.reduce_sum_f64s(cast(sum));
        }
        (sum[0] + sum[2]) + (sum[1] + sum[3])
    }

    #[inline(always)]
    pub fn add_scaled(self, sum: &mut [Quad], scale: f64, other: &[Quad]) {
        for index in 0..other.len() {
            sum[index] = self.fused([scale; 4], other[index], sum[index]);
        }
    }

    /// `block += scale * vector * vector'`.
    #[inline(always)]
    pub fn add_square(self, block: &mut [Quad], scale: f64, vector: &[Quad]) {
        for part in 0..self.width() {
            let scaled = self.fused([scale; 4], vector[part], [-0.0; 4]);
            for a in 0..self.rank {
                let sum = &mut block[a * self.width() + part];
                *sum = self.fused([vector.as_flattened()[a]; 4], scaled, *sum);
            }
        }
    }

    /// Writes the T for which T' T is the inverse of the symmetric `block`, which is used up. Where
    /// a pivot is not positive, T has a row of zeros. Returns the least pivot.
    #[inline(always)]
    pub fn whiten(self, block: &mut [Quad], out: &mut [Quad]) -> f64 {
        let rank = self.rank;
        let width = self.width();
        let mut least = f64::INFINITY;
        for (a, line) in out.chunks_exact_mut(width).enumerate() {
            for (part, quad) in line.iter_mut().enumerate() {
                *quad = std::array::from_fn(|lane| f64::from(4 * part + lane == a));
            }
        }
        for a in 0..rank {
            let pivot = row(block, a, width).as_flattened()[a];
            let inverse = if pivot > 0.0 { 1.0 / pivot } else { 0.0 };
            for b in 0..rank {
                if b > a {
                    let factor = [-inverse * row(block, a, width).as_flattened()[b]; 4];
                    for part in 0..width {
                        let from = a * width + part;
                        let to = b * width + part;
                        block[to] = self.fused(factor, block[from], block[to]);
                        out[to] = self.fused(factor, out[from], out[to]);
                    }
                }
            }
            for quad in row_mut(out, a, width) {
                *quad = self.fused([inverse.sqrt(); 4], *quad, [-0.0; 4]);
            }
            least = least.min(pivot);
        }
        least
    }

    /// `out += scale * T' T * vector`, for the T of [`Self::whiten`].
    #[inline(always)]
    pub fn add_solution(self, out: &mut [Quad], scale: f64, whitener: &[Quad], vector: &[Quad]) {
        for a in 0..self.rank {
            let line = row(whitener, a, self.width());
            self.add_scaled(out, scale * self.dot(line, vector), line);
        }
    }
}
