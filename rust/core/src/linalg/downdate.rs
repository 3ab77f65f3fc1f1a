//! Conditioning a covariance on independent readings, a few at a time.
//!
//! For one reading with row `c` and variance `d`: `k = P c`, `s = c'k + d` and `u = k / √s`, then
//! `P ← P - u u'` and `Δx ← Δx + u (r - c'Δx) / √s`. That is about half the work of forming and
//! factoring `C P C'`.
#![allow(unsafe_code)]
#![allow(clippy::needless_range_loop, reason = "fixed bounds unroll, and keep rows in registers")]

use super::padded::Padded;
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch, with_width};

/// The most variables that have a kernel of their width.
pub const MAX_DOWNDATE: usize = VECTORS * LANES;
const VECTORS: usize = 4;
/// Readings taken together. Each group waits for sums, divisions and roots, so few are best.
const GROUP: usize = 4;

/// Readings whose errors are independent.
#[derive(Clone, Copy, Debug)]
pub struct Independent<'a> {
    /// Readings by variables.
    pub c: &'a Padded,
    /// Whether `c` is zero below its diagonal.
    pub triangular: bool,
    /// The variance of each reading.
    pub variances: &'a [f64],
    /// Each reading less its prediction; NaN leaves it out.
    pub residuals: &'a [f64],
}

/// Writes the `posterior`, symmetric to the last bit, and moves `x`. If a reading would leave under
/// `share` of the variance along its row, returns false with `x` as it was.
#[inline]
pub fn downdate(
    (x, prior): (&mut [f64], &Padded),
    readings: Independent,
    posterior: &mut Padded,
    share: f64,
) -> bool {
    downdate_on(Level::chosen(), (x, prior), readings, posterior, share)
}

#[inline(never)]
pub(super) fn downdate_on(
    level: Level,
    (x, prior): (&mut [f64], &Padded),
    readings: Independent,
    posterior: &mut Padded,
    share: f64,
) -> bool {
    assert!(x.len() <= MAX_DOWNDATE && prior.stride == readings.c.stride);
    dispatch!(level, |simd| at_width(simd, (x, prior), readings, posterior, share))
}

#[inline(always)]
fn at_width<S: Simd>(
    simd: S,
    belief: (&mut [f64], &Padded),
    readings: Independent,
    posterior: &mut Padded,
    share: f64,
) -> bool {
    with_width!(
        belief.0.len().div_ceil(S::Register::WIDTH),
        up to VECTORS * S::Register::PARTS,
        |WIDTH| Pass::<S, WIDTH>(simd).run(belief, readings, posterior, share)
    )
}

/// Readings that are present. Any spare places hold ones that see nothing.
struct Group {
    /// Each is the start of a whole row.
    c: [*const Lanes; GROUP],
    variances: [f64; GROUP],
    residuals: [f64; GROUP],
}

/// The operations on rows of `WIDTH` registers.
#[derive(Clone, Copy)]
struct Pass<S, const WIDTH: usize>(S);

type Row<S, const WIDTH: usize> = [<<S as Simd>::Register as Register>::Value; WIDTH];

impl<S: Simd, const WIDTH: usize> Pass<S, WIDTH> {
    /// The vectors in a row.
    const STRIDE: usize = WIDTH.div_ceil(S::Register::PARTS);
    /// The columns that a group can work on without leaving the registers, evenly shared out.
    const PANEL: usize = WIDTH.div_ceil(WIDTH.div_ceil((S::Register::COUNT - 1) / (GROUP + 1)));

    #[inline(always)]
    fn run(
        self,
        (x, prior): (&mut [f64], &Padded),
        readings: Independent,
        posterior: &mut Padded,
        share: f64,
    ) -> bool {
        let register = self.0.register();
        let length = x.len().min(WIDTH * S::Register::WIDTH) * Self::STRIDE;
        let (prior, posterior) = (&prior.data[..length], &mut posterior.data[..length]);
        let count = readings.variances.len();
        assert!(count <= readings.residuals.len() && count * Self::STRIDE <= readings.c.data.len());

        let (mut shift, mut next) = ([register.splat(0.0); WIDTH], 0);
        loop {
            let (from, zeros) =
                ((next == 0).then_some(prior), if readings.triangular { next } else { 0 });
            // Safety: the assertion above.
            let mut group = unsafe { Self::gather(&readings, &mut next) };
            Self::set_aside(&mut group);
            Self::set_aside(&mut shift);
            let k = self.multiply(from.unwrap_or(posterior), &group, zeros);
            let Some(u) = self.whiten(&group, k, &mut shift, share) else { return false };
            self.subtract(from, &u, posterior);
            if next == count {
                break;
            }
        }

        // A pivot that is not positive has no root, and so makes every lane NaN.
        if register.sums(shift[0], shift[0])[0].is_nan() {
            return false;
        }
        for l in 0..WIDTH {
            let x = &mut x[l * S::Register::WIDTH..];
            register.store_part(register.add(register.load_part(x), shift[l]), x);
        }
        true
    }

    /// The group from the `next` reading on. Each variance must have a row and a residual.
    #[inline(always)]
    unsafe fn gather(readings: &Independent, next: &mut usize) -> Group {
        static BLIND: [Lanes; VECTORS] = [Lanes([0.0; LANES]); VECTORS];
        let Independent { c, variances, residuals, .. } = *readings;
        let mut group =
            Group { c: [BLIND.as_ptr(); GROUP], variances: [1.0; GROUP], residuals: [0.0; GROUP] };
        let is_missing =
            |i: usize| i < variances.len() && unsafe { residuals.get_unchecked(i) }.is_nan();
        for place in 0..=GROUP {
            while is_missing(*next) {
                *next += 1;
            }
            let Some(&variance) = variances.get(*next).filter(|_| place < GROUP) else { break };
            group.c[place] = unsafe { c.data.as_ptr().add(*next * Self::STRIDE) };
            group.residuals[place] = unsafe { *residuals.get_unchecked(*next) };
            group.variances[place] = variance;
            *next += 1;
        }
        group
    }

    /// Where registers are short, has these values wait in memory. Otherwise the compiler keeps
    /// them, and spills the chain of pivots that everything waits for.
    #[inline(always)]
    fn set_aside<T>(values: &mut T) {
        if const { 2 * GROUP * WIDTH >= S::Register::COUNT } {
            std::hint::black_box(values);
        }
    }

    /// `k = P c` for each reading, whose `c` starts with so many `zeros`.
    #[inline(always)]
    fn multiply(self, p: &[Lanes], group: &Group, zeros: usize) -> [Row<S, WIDTH>; GROUP] {
        let (register, c) = (self.0.register(), group.c);
        let mut k = [[register.splat(0.0); WIDTH]; GROUP];
        Self::each_panel(
            #[inline(always)]
            |first, end| {
                for j in zeros..p.len() / Self::STRIDE {
                    // Safety: `P` is square, and its rows and each `c` are `STRIDE` vectors.
                    let row: Row<S, WIDTH> = unsafe { *p.as_ptr().add(j * Self::STRIDE).cast() };
                    for i in 0..GROUP {
                        let c = register.splat(unsafe { *c[i].cast::<f64>().add(j) });
                        for l in first..end {
                            k[i][l] = register.mul_add(c, row[l], k[i][l]);
                            register.settle(k[i][l]);
                        }
                    }
                }
            },
        );
        k
    }

    /// Each reading's `-u`, given those before it in the group, by `L D L'` of the group's
    /// innovation covariance `s`. Adds the group's `Δx` to `shift`.
    #[inline(always)]
    fn whiten(
        self,
        group: &Group,
        mut k: [Row<S, WIDTH>; GROUP],
        shift: &mut Row<S, WIDTH>,
        share: f64,
    ) -> Option<[Row<S, WIDTH>; GROUP]> {
        let (simd, register) = (self.0, self.0.register());
        let (mut s, mut r) = ([[0.0; GROUP]; GROUP], [0.0; GROUP]);
        for i in 0..GROUP {
            Self::set_aside(&mut k);
            // Safety: a row is `WIDTH` registers.
            let c = unsafe { &*group.c[i].cast() };
            let (variance, residual) = (group.variances[i], group.residuals[i]);
            for j in (0..GROUP / 2).map(|pair| 2 * pair) {
                if j < i {
                    [s[i][j], s[i][j + 1]] = self.dots(c, &k[j], &k[j + 1]);
                }
            }
            let [own, moved] = self.dots(c, &k[i], shift);
            (s[i][i], r[i]) = (own + variance, residual - moved);
            if variance < share * s[i][i] {
                return None;
            }
        }
        let (mut multipliers, mut scales) = ([[0.0; GROUP]; GROUP], [0.0; GROUP]);
        for j in 0..GROUP {
            let inverse = -1.0 / s[j][j];
            for i in 0..GROUP {
                if i > j {
                    multipliers[i][j] = s[i][j] * inverse;
                    for l in 0..GROUP {
                        if j < l && l <= i {
                            s[i][l] = simd.scalar_mul_sub(-multipliers[i][j], s[l][j], s[i][l]);
                        }
                    }
                    r[i] = simd.scalar_mul_sub(-multipliers[i][j], r[j], r[i]);
                }
            }
            scales[j] = s[j][j].sqrt() * inverse;
        }
        let mut u = [[register.splat(0.0); WIDTH]; GROUP];
        Self::set_aside(&mut k);
        for l in 0..WIDTH {
            let mut column = [k[0][l], k[1][l], k[2][l], k[3][l]];
            for i in 0..GROUP {
                for j in 0..GROUP {
                    if j < i {
                        let multiplier = register.splat(multipliers[i][j]);
                        column[i] = register.mul_add(multiplier, column[j], column[i]);
                    }
                }
                u[i][l] = register.mul(register.splat(scales[i]), column[i]);
                shift[l] = register.mul_add(register.splat(r[i] * scales[i]), u[i][l], shift[l]);
            }
            register.settle(shift[l]);
        }
        Some(u)
    }

    /// Takes each `u u'` off `p`, which is read `from` elsewhere if that is given.
    #[inline(always)]
    fn subtract(self, from: Option<&[Lanes]>, u: &[Row<S, WIDTH>; GROUP], p: &mut [Lanes]) {
        let register = self.0.register();
        let (size, to) = (p.len() / Self::STRIDE, p.as_mut_ptr());
        let from = from.map_or(to.cast_const(), |from| from[..p.len()].as_ptr());
        let weights = *u;
        Self::each_panel(
            #[inline(always)]
            |first, end| {
                for j in 0..size {
                    // Safety, throughout: a row is `WIDTH` registers, and at least `size` doubles.
                    let mut row: Row<S, WIDTH> = unsafe { *from.add(j * Self::STRIDE).cast() };
                    for i in 0..GROUP {
                        let weight = unsafe { *weights[i].as_ptr().cast::<f64>().add(j) };
                        for l in first..end {
                            row[l] = register.mul_sub(register.splat(weight), u[i][l], row[l]);
                            register.settle(row[l]);
                        }
                    }
                    for l in first..end {
                        unsafe { (*to.add(j * Self::STRIDE).cast::<Row<S, WIDTH>>())[l] = row[l] };
                    }
                }
            },
        );
    }

    /// Calls `work` with the ends of each panel. Unlike a loop, this makes them constants.
    #[inline(always)]
    fn each_panel(mut work: impl FnMut(usize, usize)) {
        macro_rules! panels {
            ($($number:literal)+) => {$(
                if const { WIDTH > $number * Self::PANEL } {
                    work($number * Self::PANEL, WIDTH.min(($number + 1) * Self::PANEL));
                }
            )+};
        }
        panels!(0 1 2 3);
    }

    /// The scalar products of `c` with two rows.
    #[inline(always)]
    fn dots(self, c: &Row<S, WIDTH>, a: &Row<S, WIDTH>, b: &Row<S, WIDTH>) -> [f64; 2] {
        let register = self.0.register();
        let mut sums = (register.mul(c[0], a[0]), register.mul(c[0], b[0]));
        for l in 1..WIDTH {
            sums = (register.mul_add(c[l], a[l], sums.0), register.mul_add(c[l], b[l], sums.1));
        }
        register.sums(sums.0, sums.1)
    }
}
