//! The QP solver on boxes.

use criterion::Criterion;
use gaspath_core::qp::{Side, Solver, Status};

use crate::common;

/// A cold solve factors the Hessian and guesses nothing. A warm one keeps the factors and the
/// active set, and its gradient is near the last.
pub fn solves(criterion: &mut Criterion) {
    let mut rng = fastrand::Rng::with_seed(2);
    for size in [8_usize, 27] {
        let element = |at: usize| 0.5_f64.powi((at / size).abs_diff(at % size) as i32);
        let hessian: Vec<f64> = (0..size * size).map(element).collect();
        let far: Vec<_> = (0..256).map(|_| common::random(&mut rng, size)).collect();
        let nudged = |by: &Vec<f64>| far[0].iter().zip(by).map(|(f, by)| f + 0.1 * by).collect();
        let near: Vec<Vec<f64>> = far.iter().map(nudged).collect();

        let mut solver = Solver::new(size, 0);
        solver.set_bounds(&vec![-0.9; size], &vec![0.9; size]);
        solver.set_matrices(&hessian, &[]);
        for (start, gradients) in [("cold", &far), ("warm", &near)] {
            let (is_cold, mut gradients) = (start == "cold", gradients.iter().cycle());
            criterion.bench_function(&format!("qp/box of {size}, {start}"), |bencher| {
                bencher.iter(|| {
                    if is_cold {
                        solver.set_matrices(&hessian, &[]);
                        solver.sides_mut().fill(Side::Inside);
                    }
                    assert_eq!(solver.solve(gradients.next().unwrap(), None), Status::Optimal);
                });
            });
        }
    }
}
