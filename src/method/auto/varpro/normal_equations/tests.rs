//! Each way to solve the equations, against the Gauss-Newton step of both factors at once.

use faer::Mat;
use faer::linalg::solvers::Solve;

use super::*;
use crate::linalg::{Analysis, Lines, Pair, Random, Squares, Tall, quads};
use crate::method::auto::varpro::normal_equations::NormalEquations;
use crate::method::auto::varpro::reduced::{Crossing, Reduced};
use crate::runtime::{Buffer, Pool};

const RIDGE: f64 = 0.3;
const SHIFT: f64 = 0.1;

/// A band with holes, and with an empty line and an empty index.
fn squares(shape: Pair<usize>, random: &mut Random) -> Squares {
    let all = (1..shape.right as u32).flat_map(|line| (1..shape.left as u32).map(move |index| [line, index]));
    let positions: Vec<_> = all.filter(|&[line, index]| line.abs_diff(index) < 9 && random.draw() < 1.0).collect();
    let (lines, _) = Lines::new(shape, &positions, |_| true);
    let [mut weights, mut targets] = [0; 2].map(|_| Buffer::zeros(positions.len()));
    weights.fill_with(|| 2.0 + random.draw());
    targets.fill_with(|| random.draw());
    Squares { lines, weights, targets }
}

/// The gradient and the step in the unknowns of both factors, the basis first.
fn dense_step(squares: &Squares, x: &Pair) -> [Mat<f64>; 2] {
    let rank = x.columns();
    let lines = &squares.lines;
    let first = x.left.rows() * rank;
    let all = (x.left.rows() + x.right.rows()) * rank;
    let mut matrix = Mat::from_fn(all, all, |a, b| f64::from(a == b) * if a < first { SHIFT } else { RIDGE });
    let of_ridge = |a: usize| a.checked_sub(first).map_or(0.0, |a| RIDGE * x.right.row(a / rank)[a % rank]);
    let mut gradient = Mat::from_fn(all, 1, |a, _| of_ridge(a));
    for (line, sample) in (0..lines.count()).flat_map(|line| lines.samples(line).map(move |sample| (line, sample))) {
        let i = lines.indices[sample] as usize;
        let j = lines.owners[line] as usize;
        let residual = x.entry(Pair::new(i, j)) - squares.targets[sample];
        let both = |a: usize| [(i * rank + a, x.right.row(j)[a]), (first + j * rank + a, x.left.row(i)[a])];
        for (a, by_a) in (0..rank).flat_map(both) {
            gradient[(a, 0)] += squares.weights[sample] * residual * by_a;
            for (b, by_b) in (0..rank).flat_map(both) {
                matrix[(a, b)] += squares.weights[sample] * by_a * by_b;
            }
        }
    }
    [matrix.partial_piv_lu().solve(&gradient), gradient]
}

#[test]
fn every_way_gives_the_joint_gauss_newton_step_at_every_rank() {
    let pool = Pool::new(2);
    let shape = Pair::new(18, 23);
    for rank in 1..=13 {
        let mut random = Random::new(rank as u64);
        let squares = squares(shape, &mut random);
        let basis = random.block(shape.left, rank);
        let fit = squares.fit(&pool, &basis, (Mat::<f64>::identity(rank, rank) * RIDGE).as_ref());
        let x = Pair::new(basis, fit.factor(&squares.lines, shape.right));
        let [expected, dense_gradient] = dense_step(&squares, &x);
        let of_fit = dense_gradient.subrows(shape.left * rank, shape.right * rank);
        assert!(of_fit.norm_max() < 1e-9, "the fit is no minimum at rank {rank}");

        let reduced = Reduced::new(&squares, &fit, &x.right);
        let direct = |sparse| {
            let crossing = Crossing::new(&squares.lines);
            let analysis = Analysis::new(graph(&squares.lines, &crossing, 1e9).unwrap(), rank, 1e9);
            Way::Direct(crossing, analysis.unwrap().forced(sparse).allocate().unwrap())
        };
        // Conjugate gradients are inexact, so they are applied to their own residual a few times.
        for (way, rounds) in [(direct(false), 1), (direct(true), 1), (Way::Iterative(1000, None), 12)] {
            let mut equations = NormalEquations { way, ..NormalEquations::new(&squares.lines, rank) };
            let mut system = equations.at(&pool, &reduced);
            let mut step = Tall::zeros(shape.left, rank);
            for _ in 0..rounds {
                let mut rest = step.clone();
                let image = reduced.product(&pool, &quads::gather(&step, 0..shape.left));
                quads::scatter(&image, &mut rest, 0..shape.left);
                rest = rest.scaled(-1.0);
                rest.add(-SHIFT, &step);
                rest.add(1.0, &reduced.gradient(&pool));
                step.add(1.0, &system.solve(&rest, &vec![SHIFT; rank], &|| Ok(())).unwrap().unwrap());
            }
            step.update(|i, a, x| x - expected[(i * rank + a, 0)]);
            assert!(step.largest() < 1e-7, "rank {rank}, {rounds} rounds");
        }
    }
}

#[test]
fn no_factorisation_is_planned_beyond_the_cap() {
    let squares = squares(Pair::new(18, 23), &mut Random::new(1));
    let graph = |most| graph(&squares.lines, &Crossing::new(&squares.lines), most);
    assert!(graph(50.0).is_none());
    assert!(Analysis::new(graph(1e9).unwrap(), 4, 1e4).is_none());
}
