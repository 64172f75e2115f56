//! Built-in data as a plain list, from which other objectives are made.

use std::ops::ControlFlow;

use crate::linalg::Pair;
use crate::objective::{Active, Axis, Datum, Objective};
use crate::runtime::Buffer;

/// Every weight is positive.
pub struct Entries {
    pub shape: Pair<usize>,
    positions: Buffer<[u32; 2]>,
    pub values: Buffer<f64>,
    weights: Buffer<f64>,
}

impl Entries {
    fn zeros(shape: Pair<usize>, count: usize) -> Self {
        Self { shape, positions: Buffer::zeros(count), values: Buffer::zeros(count), weights: Buffer::zeros(count) }
    }

    fn put(&mut self, at: usize, datum: Datum) {
        self.positions[at] = [datum.position.left as u32, datum.position.right as u32];
        self.values[at] = datum.value;
        self.weights[at] = datum.weight;
    }

    pub fn of(objective: &dyn Objective) -> Self {
        Self::within(objective, &objective.traits().shape.map(Axis::all))
    }

    /// Those in `lines`, at their places there.
    pub fn within(objective: &dyn Objective, lines: &Active) -> Self {
        let each = |visit: &mut dyn FnMut(Datum)| {
            objective.terms().inspect(|terms| {
                terms.data(&mut |datum| {
                    if let Some(position) = lines.place(datum.position) {
                        visit(Datum { position, ..datum });
                    }
                    ControlFlow::Continue(())
                })
            });
        };
        let mut count = 0;
        let mut at = 0;
        each(&mut |_| count += 1);
        let mut entries = Self::zeros(lines.kept(), count);
        each(&mut |datum| {
            entries.put(at, datum);
            at += 1;
        });
        entries
    }

    /// Those whose number passes `test`.
    pub fn select(&self, test: impl Fn(usize) -> bool) -> Self {
        let picked = || (0..self.len()).filter(|&at| test(at));
        let mut entries = Self::zeros(self.shape, picked().count());
        picked().enumerate().for_each(|(to, from)| entries.put(to, self.get(from)));
        entries
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn position(&self, at: usize) -> Pair<usize> {
        let [row, column] = self.positions[at];
        Pair::new(row as usize, column as usize)
    }

    #[inline]
    pub fn get(&self, at: usize) -> Datum {
        Datum { position: self.position(at), value: self.values[at], weight: self.weights[at] }
    }

    pub fn iter(&self) -> impl Iterator<Item = Datum> {
        (0..self.len()).map(|at| self.get(at))
    }

    /// `None` if all are 1.
    pub fn weights(&self) -> Option<&[f64]> {
        Some(&self.weights[..]).filter(|weights| weights.iter().any(|&weight| weight != 1.0))
    }
}
