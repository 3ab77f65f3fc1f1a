//! Every instruction set against nalgebra, at sizes that reach every tile shape.

use nalgebra::{DMatrix, DVector};

use super::downdate::downdate_on;
use super::elementary::{exponentials_on, logarithms_on};
use super::picked::picked_product_on;
use super::product::{Part, product_on};
use super::simd::Level;
use super::*;

fn random(rows: usize, columns: usize) -> DMatrix<f64> {
    let mut rng = fastrand::Rng::with_seed((rows * 1000 + columns) as u64);
    DMatrix::from_fn(rows, columns, |_, _| rng.f64() - 0.5)
}

#[test]
fn products_match_nalgebra() {
    for level in Level::available() {
        for (rows, depth, columns) in [
            (1, 1, 1),
            (2, 0, 3),
            (3, 5, 9),
            (11, 16, 11),
            (6, 7, 24),
            (9, 3, 31),
            (13, 20, 57),
            (21, 4, 17),
        ]
        .into_iter()
        .chain((1..=17).flat_map(|rows| (3..36).step_by(4).map(move |columns| (rows, 3, columns))))
        {
            let (a, b, c) = (random(depth, rows), random(depth, columns), random(rows, columns));
            let (a_t, padded_b, padded_c) = (Padded::from(&a), Padded::from(&b), Padded::from(&c));
            let ab = a.transpose() * &b;
            for (start, expected) in [
                (Start::Decrease, &c - &ab),
                (Start::Increase, &c + &ab),
                (Start::Zero, ab.clone()),
                (Start::AddTo(padded_c.view()), &c + &ab),
                (Start::SubtractFrom(padded_c.view()), &c - &ab),
            ] {
                let mut out = padded_c.clone();
                product_on(
                    level,
                    out.view_mut(),
                    start,
                    a_t.factor().t(),
                    padded_b.view(),
                    Part::Whole,
                );
                assert!((out.to_matrix() - expected).amax() < 1e-14, "{level:?} {rows}x{columns}");
            }
        }
    }
}

/// Every index below `count` but some, and the matrix that keeps only those rows.
fn picks(count: usize) -> (Picks, DMatrix<f64>) {
    let (mut picks, is_picked) = (Picks::all(count), |i: usize| i < 2 || i % 5 != 2 && i % 7 != 3);
    picks.choose((0..count).filter(|&i| i < 2 || is_picked(i)));
    (picks, DMatrix::from_fn(count, count, |i, j| f64::from(i == j && is_picked(i))))
}

#[test]
fn picked_products_match_nalgebra_and_leave_the_other_rows() {
    for level in Level::available() {
        for (rows, columns) in (1..=14).flat_map(|rows| [1, 8, 11, 16, 20, 37].map(|c| (rows, c))) {
            let (a, b, c) = (random(13, rows), random(13, columns), random(rows, columns));
            let ((picked, keep), (terms, keep_terms)) = (picks(rows), picks(13));
            let ab = &keep * a.transpose() * keep_terms * &b;
            let (a, b) = (Padded::from(&a), Padded::from(&b));
            for (rule, expected) in
                [(Rule::Replace, &c - &keep * &c + &ab), (Rule::Subtract, &c - &ab)]
            {
                let mut out = Padded::from(&c);
                picked_product_on(level, (out.view_mut(), &picked), rule, &a, (b.view(), &terms));
                assert!((out.to_matrix() - expected).amax() < 1e-14, "{level:?} {rows}x{columns}");
            }
        }
    }
}

#[test]
fn sums_of_columns_and_a_series_match_nalgebra() {
    let ((rows, keep), g, r) = (picks(13), random(13, 21), random(13, 1));
    for level in Level::available() {
        let mut sums = ColumnSums::new(21);
        sums.gather_on(level, Padded::from(&g).view(), &rows, r.as_slice());
        let (score, square) = (g.transpose() * &keep * &r, (g.transpose() * &keep * &g).diagonal());
        assert!((DVector::from_column_slice(&sums.score()[..21]) - score).amax() < 1e-14);
        assert!((DVector::from_column_slice(&sums.square()[..21]) - square).amax() < 1e-14);
    }
    assert!((total(g.as_slice()) - g.sum()).abs() < 1e-13);
    assert_eq!([largest(g.as_slice(), -1.0), largest(g.as_slice(), 1.0)], [g.max(), 1.0]);

    let (mut sum, mut expected) = (Padded::from(&g), g.clone());
    let terms = [0.0, 1.0, 2.0].map(|shift| random(5, 9).add_scalar(shift));
    sum.add_series(&terms.each_ref().map(Padded::from), 0.5);
    let mut corner = expected.view_mut((0, 0), (5, 9));
    corner += &terms[0] * 0.5 + &terms[1] * 0.25 + &terms[2] * 0.125;
    assert!((sum.to_matrix() - expected).amax() < 1e-14);
}

#[test]
fn exponentials_and_logarithms_match_the_standard_library() {
    let mut rng = fastrand::Rng::with_seed(1);
    let powers: Vec<f64> =
        (0..20_001).map(|i| (rng.f64() - 0.5) * [1400.0, 3.0, 1e-9][i % 3]).collect();
    let values: Vec<f64> = powers.iter().map(|power| power.exp()).collect();
    let is_close = |a: f64, b: f64| (a - b).abs() <= 3.0 * f64::EPSILON * b.abs();
    for level in Level::available() {
        let (mut raised, mut logs) = (powers.clone(), values.clone());
        exponentials_on(level, &mut raised);
        logarithms_on(level, &mut logs);
        for ((raised, log), value) in raised.into_iter().zip(logs).zip(&values) {
            assert!(is_close(raised, *value) && is_close(log, value.ln()), "{level:?} at {value}");
        }
        let mut ends = [f64::NEG_INFINITY, -800.0, 0.0, 800.0, f64::INFINITY, f64::NAN];
        exponentials_on(level, &mut ends);
        assert!(ends[..5] == [0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY] && ends[5].is_nan());
        logarithms_on(level, &mut ends[2..]);
        assert!(ends[2..5] == [0.0, f64::INFINITY, f64::INFINITY] && ends[5].is_nan());
    }
}

#[test]
fn a_gram_matrix_is_exactly_symmetric() {
    let w = Padded::from(&random(16, 27));
    for level in Level::available() {
        let mut gram = Padded::zeros(27, 27);
        product_on(level, gram.view_mut(), Start::Zero, w.factor().t(), w.view(), Part::Whole);
        assert_eq!(gram, gram.transposed(), "{level:?}");

        let mut upper = Padded::zeros(27, 27);
        product_on(level, upper.view_mut(), Start::Zero, w.factor().t(), w.view(), Part::Upper);
        upper.mirror_on(level, 27, 27);
        assert_eq!(upper, gram, "{level:?}");
    }
}

#[test]
fn elimination_matches_cholesky_of_the_rows_that_are_present() {
    for level in Level::available() {
        for (size, width) in [(1, 1), (3, 0), (7, 10), (16, 11), (12, 24), (37, 45)] {
            let root = random(size, size + 3);
            let s = &root * root.transpose() + DMatrix::identity(size, size);
            let (w, mut r) = (random(size, width), random(size, 1));
            let kept: Vec<usize> = (0..size).filter(|i| i % 5 != 2).collect();
            (2..size).step_by(5).for_each(|i| r[i] = f64::NAN);

            let mut elimination = Elimination::new(size, width);
            let pivots = elimination.run_on(level, &(&s).into(), &(&w).into(), r.as_slice(), 1e-9);
            assert_eq!(pivots, Pivots::Sound);

            let l = s.select_rows(&kept).select_columns(&kept).cholesky().unwrap().unpack();
            let whitened = Padded::from_fn(size, width, |i, j| elimination.w_row(i)[j]).to_matrix();
            assert!((&l * whitened.select_rows(&kept) - w.select_rows(&kept)).amax() < 1e-13);
            let whitened = DVector::from_column_slice(elimination.r());
            assert!((&l * whitened.select_rows(&kept) - r.select_rows(&kept)).amax() < 1e-13);
            assert!((2..size).step_by(5).all(|i| whitened[i] == 0.0));
        }
    }
}

#[test]
fn weighted_sums_of_rows_match_nalgebra() {
    for level in Level::available() {
        for (rows, columns) in [(0, 3), (3, 0), (11, 16), (16, 45), (3, 70)]
            .into_iter()
            .chain((1..=33).map(|columns| (columns % 6, columns)))
        {
            let (matrix, weights, start) =
                (random(rows, columns), random(rows, 1), random(columns, 1));
            let product = matrix.transpose() * &weights;
            let head = start.rows(0, columns / 2).resize_vertically(columns, 0.0);
            let own = DMatrix::repeat(columns, 1, 2.0);
            for (given, expected) in [
                (None, &own + &product),
                (Some(start.as_slice()), &start + &product),
                (Some(&[]), product.clone()),
                (Some(&start.as_slice()[..columns / 2]), &head + &product),
            ] {
                let mut sum = own.clone();
                Padded::from(&matrix).view().combine(
                    level,
                    given,
                    weights.as_slice(),
                    sum.as_mut_slice(),
                );
                assert!((sum - expected).amax() < 1e-14, "{level:?} {rows}x{columns}");
            }
        }
    }
}

#[test]
fn transposes_and_mirrors_match_nalgebra() {
    for level in Level::available() {
        for (rows, columns) in [(1, 1), (6, 5), (8, 8), (11, 16), (24, 3), (17, 26)] {
            let (matrix, mut transposed) = (random(rows, columns), Padded::zeros(columns, rows));
            transposed.copy_from_transposed_on(level, &Padded::from(&matrix));
            assert_eq!(transposed, Padded::from(&matrix.transpose()), "{level:?}");

            let mut square = random(rows, rows);
            let mut mirrored = Padded::from(&square);
            mirrored.mirror_on(level, rows, mirrored.shape().1);
            square.fill_lower_triangle_with_upper_triangle();
            assert_eq!(mirrored, Padded::from(&square), "{level:?}");
        }
    }
}

#[test]
fn a_downdate_matches_the_information_form_for_the_readings_that_are_present() {
    for level in Level::available() {
        let full = (1..=MAX_DOWNDATE).map(|size| (size, 1 + size * 7 % 16, false));
        for (size, sensors, triangular) in
            full.chain([(3, 3, true), (11, 11, true), (30, 30, true)])
        {
            let root = random(size, size + 3);
            let p = &root * root.transpose() + DMatrix::identity(size, size);
            let (mut c, mut r, mut x) =
                (random(sensors, size), random(sensors, 1), random(size, 1));
            if triangular {
                c.fill_lower_triangle(0.0, 1);
            }
            let variances: Vec<_> = (0..sensors).map(|i| 0.5 + i as f64).collect();
            let mut weights = DVector::from_column_slice(&variances).map(f64::recip);
            (2..sensors).step_by(5).for_each(|i| weights[i] = 0.0);
            let weighted = c.transpose() * DMatrix::from_diagonal(&weights);
            let expected =
                (p.clone().try_inverse().unwrap() + &weighted * &c).try_inverse().unwrap();
            let moved = &x + &expected * weighted * &r;

            (2..sensors).step_by(5).for_each(|i| r[i] = f64::NAN);
            let readings = Independent {
                c: &(&c).into(),
                triangular,
                variances: &variances,
                residuals: r.as_slice(),
            };
            let (prior, mut posterior) = (Padded::from(&p), Padded::zeros(size, size));
            assert!(downdate_on(level, (x.as_mut_slice(), &prior), readings, &mut posterior, 1e-7));
            assert!((posterior.to_matrix() - expected).amax() < 1e-13, "{level:?} {size}");
            assert!((&x - &moved).amax() < 1e-13, "{level:?} {size}");
            assert_eq!(posterior, posterior.transposed());

            let before = x.clone();
            assert!(!downdate_on(
                level,
                (x.as_mut_slice(), &prior),
                readings,
                &mut posterior,
                0.999
            ));
            assert_eq!(x, before);
        }
    }
}

#[test]
fn a_downdate_keeps_the_prior_without_readings_and_refuses_a_negative_variance() {
    let (c, prior) = (Padded::identity(5), Padded::from_fn(5, 5, |i, j| -2.0 * f64::from(i == j)));
    for level in Level::available() {
        for (residual, is_sound) in [(f64::NAN, true), (1.0, false)] {
            let readings = Independent {
                c: &c,
                triangular: false,
                variances: &[1.0; 5],
                residuals: &[residual; 5],
            };
            let (mut x, mut posterior) = ([3.0; 5], Padded::zeros(5, 5));
            assert_eq!(
                downdate_on(level, (&mut x, &prior), readings, &mut posterior, 1e-7),
                is_sound
            );
            assert!(x == [3.0; 5] && (posterior == prior || !is_sound), "{level:?}");
        }
    }
}

#[test]
fn each_lane_is_the_textbook_filter_of_its_own_readings() {
    for level in Level::available() {
        for (size, sensors) in [(1, 1), (4, 3), (6, 2), (9, 7), (11, 16)] {
            let (root, padded) = (random(size, size + 3), size.next_multiple_of(TILE));
            let (start, mut q) = (&root * root.transpose(), DMatrix::identity(size, size) * 0.1);
            (q[(0, size - 1)], q[(size - 1, 0)]) = (0.05, 0.05);
            let (c, mut y) = (random(sensors * padded, LANES), random(sensors, LANES));
            y[(sensors - 1, 2)] = f64::NAN;
            let (offset, variances) = (vec![0.3; sensors], vec![0.5; sensors]);
            let mut lanewise = Lanewise::new(&(&start).into(), &(&q).into(), 1e-7);
            let mut answer = Padded::zeros(2 * padded + sensors, LANES);
            for _ in 0..3 {
                let readings = LanewiseReadings {
                    y: &(&y).into(),
                    c: &(&c).into(),
                    offset: &offset,
                    variances: &variances,
                };
                assert_eq!(lanewise.step_on(level, 2.0, readings, &mut answer), u8::MAX);
            }

            for lane in 0..LANES {
                let present: Vec<_> = (0..sensors).filter(|&i| !y[(i, lane)].is_nan()).collect();
                let c = DMatrix::from_fn(sensors, size, |i, j| c[(i * padded + j, lane)]);
                let (c, y) = (c.select_rows(&present), y.column(lane).select_rows(&present));
                let (mut x, mut p) = (DVector::zeros(size), start.clone());
                for _ in 0..3 {
                    p = ((p + 2.0 * &q).try_inverse().unwrap() + c.tr_mul(&c) / 0.5)
                        .try_inverse()
                        .unwrap();
                    x += &p * c.tr_mul(&(y.add_scalar(-0.3) - &c * &x)) / 0.5;
                }
                for i in 0..size {
                    assert!((answer[(i, lane)] - x[i]).abs() < 1e-13, "{level:?} {size}");
                    assert!((answer[(padded + i, lane)] - p[(i, i)].sqrt()).abs() < 1e-13);
                }
            }
        }
    }
}

#[test]
fn operations_on_the_diagonal_match_nalgebra() {
    for size in 1..=17 {
        let (matrix, added) = (random(size, size).abs(), random(size, 1).abs());
        let mut padded = Padded::from(&matrix);
        assert_eq!(padded.only_diagonal().is_some(), size == 1);
        padded.add_to_diagonal(2.0, added.as_slice());
        let expected = &matrix + DMatrix::from_diagonal(&(2.0 * added.column(0)));
        assert_eq!(padded.to_matrix(), expected);
        for level in Level::available() {
            let mut roots = DVector::zeros(size);
            padded.write_diagonal_roots_on(level, roots.as_mut_slice());
            assert_eq!(roots, expected.diagonal().map(f64::sqrt), "{level:?}");
        }
    }
}

#[test]
fn an_indefinite_matrix_has_weak_pivots() {
    let s = Padded::from_fn(2, 2, |i, j| if i == j { 1.0 } else { 2.0 });
    let pivots = Elimination::new(2, 0).run(&s, &Padded::zeros(2, 0), &[0.0; 2], 0.0);
    assert_eq!(pivots, Pivots::Weak);
}
