//! Which rows and columns the samples cannot pin down, whatever their values.

use std::ops::ControlFlow;

use crate::error::Error;
use crate::linalg::{Pair, Side, Svd};
use crate::minimise::Figures;
use crate::objective::{Objective, Processes, Terms, line_counts, lines_in_words, wild_lines};
use crate::runtime::Buffer;

/// How the samples lie, among the lines that have any.
pub struct Sampling {
    lines: Pair<Buffer<LineCount>>,
    pub groups: usize,
}

/// A line's number of positions, and 1 if it is outside the largest group.
type LineCount = [u32; 2];

impl Sampling {
    /// `None` for a form without positions. Processes that share a solve add up their counts, and
    /// do not look for groups, which no one of them can see.
    pub fn new(objective: &dyn Objective, processes: Option<&mut Processes>) -> Result<Option<Self>, Error> {
        let terms = objective.terms().filter(|_| processes.is_none());
        let Some(counts) = line_counts(objective, processes)? else {
            return Ok(None);
        };
        let forest = terms.and_then(|terms| Forest::if_divided(terms, &counts));
        let lines = Pair::from_fn(|side| {
            let is_apart = |index| forest.as_ref().is_some_and(|f| f.is_apart(side, index));
            let used = counts[side].iter().enumerate().filter(|line| *line.1 > 0);
            Buffer::collect(used.map(|(index, &count)| [count, is_apart(index).into()]))
        });
        let groups = forest.map_or(1, |forest| forest.groups.left);
        Ok(Some(Self { lines, groups }))
    }

    /// How many rows and columns are undetermined, and a sentence for each cause.
    /// `needed` is the rank of the answer, or 0 under a penalty.
    pub fn judge(&self, full: Pair<usize>, needed: usize) -> (usize, String) {
        let is_short = |line: &LineCount| (line[0] as usize) < needed;
        let count = |test: &dyn Fn(&LineCount) -> bool| {
            Pair::from_fn(|side| self.lines[side].iter().filter(|line| test(line)).count())
        };
        let used = count(&|_| true);
        let short = count(&is_short);
        let apart = count(&|l| l[1] > 0);
        let empty = Pair::from_fn(|side| full[side] - used[side]);
        let mut causes = sparse_lines(empty, short, needed);
        if self.groups > 1 {
            causes += &format!(
                ". The samples fall into {} groups with no row or column in common, so nothing between the groups is known, and the largest leaves out {}: add samples that link them, or solve each alone",
                self.groups,
                lines_in_words(apart)
            );
        }
        let freedom = |shape: Pair<usize>| needed.min(shape.min()) * (shape.total() - needed.min(shape.min()));
        let samples_in = |side: Side, test: &dyn Fn(&LineCount) -> bool| -> usize {
            let lines = self.lines[side].iter().filter(|line| test(line));
            lines.map(|line| line[0] as usize).sum()
        };
        let samples = samples_in(Side::Left, &|_| true);
        let mut concerned = empty.total() + count(&|line| is_short(line) || line[1] > 0).total();
        if samples < freedom(used) {
            causes += &format!(
                ". The {samples} samples are fewer than the {} degrees of freedom of rank {needed}, so other answers fit as well: set nuclear, lower max_rank or add samples",
                freedom(used)
            );
            // The short lines may be all that lacks samples.
            let rest = Pair::from_fn(|side| used[side] - short[side]);
            let most = Pair::from_fn(|side| samples_in(side, &|line| !is_short(line))).min();
            if rest.min() < needed || most < freedom(rest) {
                concerned = full.total();
            }
        }
        (concerned, causes)
    }
}

/// As [`Sampling::judge`], for `rows` that are folded in. Those with samples have these `counts`.
pub fn judge_new_rows(rows: usize, counts: impl Iterator<Item = usize> + Clone, needed: usize) -> (usize, String) {
    let [empty, short] = [rows - counts.clone().count(), counts.filter(|&count| count < needed).count()];
    let as_rows = |count| Pair::new(count, 0);
    (empty + short, sparse_lines(as_rows(empty), as_rows(short), needed))
}

fn sparse_lines(empty: Pair<usize>, short: Pair<usize>, needed: usize) -> String {
    let mut causes = String::new();
    if empty.total() > 0 {
        causes += &format!(
            ". No sample lies in {}, so the answer there says nothing: add samples or leave them out",
            lines_in_words(empty)
        );
    }
    if short.total() > 0 {
        causes += &format!(
            ". Fewer samples than the rank, {needed}, lie in {}, so other answers there fit as well: set nuclear, lower max_rank or add samples",
            lines_in_words(short)
        );
    }
    causes
}

/// The groups of lines that samples link, by union-find. The columns come after the rows.
struct Forest {
    rows: usize,
    parents: Buffer<u32>,
    /// For each root, the rows and the columns in its group.
    sizes: Buffer<[u32; 2]>,
    /// How many groups have a row with samples, and how many such a column.
    groups: Pair<usize>,
    largest: usize,
}

impl Forest {
    /// `None` if the samples form one group. Well mixed samples show that after a few of them.
    fn if_divided(terms: &dyn Terms, counts: &Pair<Buffer<u32>>) -> Option<Self> {
        let rows = counts.left.len();
        let len = counts.left.len() + counts.right.len();
        let mut forest = Self {
            rows,
            parents: Buffer::collect(0..len as u32),
            sizes: Buffer::collect((0..len).map(|node| [node < rows, node >= rows].map(u32::from))),
            groups: counts.as_ref().map(|c| c.iter().filter(|&&c| c > 0).count()),
            largest: 0,
        };
        // Once one side's lines are all linked, each line of the other hangs on one of them.
        terms.data(&mut |datum| {
            forest.link(datum.position.left, rows + datum.position.right);
            match forest.groups.min() {
                1 => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            }
        });
        (forest.groups.min() > 1).then_some(forest)
    }

    fn root(&self, mut node: usize) -> usize {
        while self.parents[node] as usize != node {
            node = self.parents[node] as usize;
        }
        node
    }

    fn size(&self, root: usize) -> u32 {
        self.sizes[root][0] + self.sizes[root][1]
    }

    fn link(&mut self, a: usize, b: usize) {
        let a = self.root(a);
        let b = self.root(b);
        if a == b {
            return;
        }
        let (small, large) = if self.size(a) < self.size(b) { (a, b) } else { (b, a) };
        self.parents[small] = large as u32;
        for (slot, side) in Side::BOTH.into_iter().enumerate() {
            self.groups[side] -= usize::from(self.sizes[a][slot] > 0 && self.sizes[b][slot] > 0);
            self.sizes[large][slot] += self.sizes[small][slot];
        }
        if self.size(large) > self.size(self.largest) {
            self.largest = large;
        }
    }

    fn is_apart(&self, side: Side, index: usize) -> bool {
        self.root(index + Pair::new(0, self.rows)[side]) != self.largest
    }
}

/// As [`Sampling::judge`], for the lines whose entries have grown wild.
pub fn judge_size(objective: &dyn Objective, point: &Svd, figures: &Figures) -> (usize, String) {
    let residual = figures.gradient_norm / figures.gradient_scale;
    let lines = objective.terms().map(|terms| wild_lines(terms, point, residual));
    let described = |lines: Pair<usize>| {
        let cause = format!(
            ". X is far larger in {} than at any sample, and the samples do not bear that out: set or raise nuclear",
            lines_in_words(lines)
        );
        (lines.total(), cause)
    };
    lines.filter(|lines| lines.total() > 0).map(described).unwrap_or_default()
}
