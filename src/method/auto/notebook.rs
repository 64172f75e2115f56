//! What one solve of a callback leaves to the next, which often has a nearby f.

use std::cell::RefCell;
use std::rc::Rc;

use super::general::metric::Metric;
use crate::linalg::Pair;
use crate::objective::Problem;

struct Page {
    shape: Pair<usize>,
    metric: Metric,
}

/// The learned metric. All clones share it. It only ever shapes steps, so a stale one costs time at most.
#[derive(Clone, Default)]
pub struct Notebook(Rc<RefCell<Option<Page>>>);

impl Notebook {
    pub(super) fn write(&self, problem: &Problem, metric: Option<&Metric>) {
        let metric = metric.filter(|_| problem.traits.is_callback());
        *self.0.borrow_mut() = metric.map(|metric| Page { shape: problem.shape, metric: metric.clone() });
    }

    pub(super) fn read(&self, problem: &Problem) -> Option<Metric> {
        self.0.borrow().as_ref().filter(|page| page.shape == problem.shape).map(|page| page.metric.clone())
    }
}
