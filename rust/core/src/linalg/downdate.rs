//! Conditioning a covariance on independent readings, a few at a time.
//!
//! For one reading with row `c` and variance `d`: `k = P c`, `s = c'k + d` and `u = k / √s`, then
//! `P ← P - u u'` and `Δx ← Δx + u (r - c'Δx) / √s`. That is about half the work of forming and
//! factoring `C P C'`.
#![allow(unsafe_code)]
#![allow(clippy::needless_range_loop, reason = "fixed bounds unroll, and keep rows in registers")]

use std::ops::Range;

use super::padded::Padded;
use super::register::Register;
use super::simd::{LANES, Lanes, Level, Simd, dispatch, with_width};

/// The most variables that have a kernel of their width.
pub const MAX_DOWNDATE: usize = VECTORS * LANES;
const VECTORS: usize = 4;
/// Readings taken together. Each group waits for sums, divisions and roots, so few are best.
pub const GROUP: usize = 4;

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

/// Writes the `posterior`, symmetric to the last bit, and moves `x`. Returns false, with `x` as it
/// was, if a reading would leave under `share` of the variance along its row, or a pivot fails.
#[inline]
pub fn downdate(
    (x, prior): (&mut [f64], &Padded),
    readings: Independent,
    posterior: &mut Padded,
    share: f64,
) -> bool {
    downdate_on(Level::chosen(), (x, prior), readings, posterior, share)
}

#[inline(always)]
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

/// A loop over a group or over so many panels, written out, since the compiler might leave it.
macro_rules! unrolled {
    (GROUP, |$index:ident| $body:expr) => {
        unrolled!(GROUP, $index, $body, 0 1 2 3)
    };
    ($panels:expr, |$index:ident| $body:expr) => {
        unrolled!($panels, $index, $body, 0 1 2 3 4 5 6 7)
    };
    ($count:expr, $index:ident, $body:expr, $($number:literal)+) => {$(
        if const { $number < $count } {
            let $index: usize = $number;
            $body;
        }
    )+};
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
        let (register, size, count) = (self.0.register(), x.len(), readings.variances.len());
        let mut from = prior.data[..size * Self::STRIDE].as_ptr();
        let to = posterior.data[..size * Self::STRIDE].as_mut_ptr();
        assert!(count <= readings.residuals.len() && count * Self::STRIDE <= readings.c.data.len());
        assert!(size <= WIDTH * S::Register::WIDTH);

        let (mut shift, mut next) = ([register.splat(0.0); WIDTH], 0);
        let mut rows = [shift; GROUP];
        // Safety, throughout: the lengths above.
        loop {
            let zeros = if readings.triangular { next } else { 0 };
            let mut group = unsafe { Self::gather(&readings, &mut next) };
            Self::set_aside(&mut group);
            unrolled!(WIDTH.div_ceil(Self::PANEL), |n| {
                unsafe { self.multiply(n, from, zeros..size, &group, &mut rows) };
            });
            let Some(mut steps) = (unsafe { self.whiten(&group, &mut rows, &shift, share) }) else {
                return false;
            };
            Self::set_aside(&mut steps);
            unrolled!(WIDTH.div_ceil(Self::PANEL), |n| {
                unsafe { self.subtract(n, (from, to), size, (&mut rows, &steps), &mut shift) };
            });
            from = to;
            if next == count {
                break;
            }
        }

        // A pivot that is not positive, or a minor that is out of range, spoils every lane.
        if !register.sums(shift[0], shift[0])[0].is_finite() {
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
        let row = |i: usize| c.data.as_ptr().wrapping_add(i * Self::STRIDE);
        let residuals = unsafe { residuals.get_unchecked(..variances.len()) };
        if let Some(&variances) = variances[*next..].first_chunk()
            && let Some(&residuals) = residuals[*next..].first_chunk()
            && !residuals.iter().sum::<f64>().is_nan()
        {
            let c = [0, 1, 2, 3].map(|place| row(*next + place));
            *next += GROUP;
            return Group { c, variances, residuals };
        }
        let mut group =
            Group { c: [BLIND.as_ptr(); GROUP], variances: [1.0; GROUP], residuals: [0.0; GROUP] };
        let mut place = 0;
        while let Some(&residual) = residuals.get(*next) {
            if !residual.is_nan() {
                if place == GROUP {
                    break;
                }
                group.c[place] = row(*next);
                (group.variances[place], group.residuals[place]) = (variances[*next], residual);
                place += 1;
            }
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

    /// The registers of panel `n`.
    #[inline(always)]
    fn panel(n: usize) -> Range<usize> {
        n * Self::PANEL..WIDTH.min((n + 1) * Self::PANEL)
    }

    /// Panel `n` of `k = P c` for each reading, whose `c` is zero outside `seen`.
    #[inline(always)]
    unsafe fn multiply(
        self,
        n: usize,
        p: *const Lanes,
        seen: Range<usize>,
        group: &Group,
        k: &mut [Row<S, WIDTH>; GROUP],
    ) {
        let (register, c) = (self.0.register(), group.c);
        let mut sums = [[register.splat(0.0); WIDTH]; GROUP];
        for j in seen {
            let row: Row<S, WIDTH> = unsafe { *p.add(j * Self::STRIDE).cast() };
            for i in 0..GROUP {
                let c = register.splat(unsafe { *c[i].cast::<f64>().add(j) });
                for l in Self::panel(n) {
                    sums[i][l] = register.mul_add(c, row[l], sums[i][l]);
                    register.settle(sums[i][l]);
                }
            }
        }
        for i in 0..GROUP {
            for l in Self::panel(n) {
                k[i][l] = sums[i][l];
            }
        }
        Self::set_aside(k);
    }

    /// Turns each reading's `k` into its `-u`, given those before it in the group, by `L D L'` of
    /// the group's innovation covariance `s`. Returns how far along each of those `x` moves.
    #[inline(always)]
    unsafe fn whiten(
        self,
        group: &Group,
        k: &mut [Row<S, WIDTH>; GROUP],
        shift: &Row<S, WIDTH>,
        share: f64,
    ) -> Option<[f64; GROUP]> {
        let register = self.0.register();
        let (mut s, mut r) = ([[0.0; GROUP]; GROUP], [0.0; GROUP]);
        unrolled!(GROUP, |i| {
            let (c, variance) = (unsafe { &*group.c[i].cast() }, group.variances[i]);
            for j in (0..i.div_ceil(2)).map(|pair| 2 * pair) {
                [s[i][j], s[i][j + 1]] = self.dots(c, &k[j], &k[j + 1]);
            }
            let [own, moved] = self.dots(c, &k[i], shift);
            (s[i][i], r[i]) = (own + variance, group.residuals[i] - moved);
            if variance < share * s[i][i] {
                return None;
            }
            Self::set_aside(k);
        });
        let (multipliers, scales) = self.factor(s, &mut r);
        for l in 0..WIDTH {
            let mut column = [k[0][l], k[1][l], k[2][l], k[3][l]];
            unrolled!(GROUP, |i| {
                for j in 0..i {
                    let multiplier = register.splat(multipliers[i][j]);
                    column[i] = register.mul_add(multiplier, column[j], column[i]);
                }
                k[i][l] = register.mul(register.splat(scales[i]), column[i]);
            });
        }
        Self::set_aside(k);
        Some([0, 1, 2, 3].map(|i| r[i] * scales[i]))
    }

    /// Eliminates the lower half of `s`, and `r` with it. Returns `-L`, and `-1 / √D`.
    #[inline(always)]
    fn factor(
        self,
        mut s: [[f64; GROUP]; GROUP],
        r: &mut [f64; GROUP],
    ) -> ([[f64; GROUP]; GROUP], [f64; GROUP]) {
        let simd = self.0;
        let (mut multipliers, mut inverses, mut scales) = (s, [0.0; GROUP], [0.0; GROUP]);
        unrolled!(GROUP, |j| {
            if j.is_multiple_of(2) {
                // Two pivots, `a` and `minor / a`, so that one division need not wait for the other.
                let (a, b, d) = (s[j][j], s[j | 1][j], s[j | 1][j | 1]);
                let minor = simd.scalar_mul_sub(b, b, a * d);
                let (first, second) = (-1.0 / a, -1.0 / minor);
                (inverses[j], inverses[j | 1]) = (first, a * second);
                let (root, next_root) = (a.sqrt(), minor.sqrt());
                (scales[j], scales[j | 1]) = (root * first, next_root * (root * second));
            }
            for i in j + 1..GROUP {
                multipliers[i][j] = s[i][j] * inverses[j];
                for l in 0..GROUP {
                    if j < l && l <= i {
                        s[i][l] = simd.scalar_mul_sub(-multipliers[i][j], s[l][j], s[i][l]);
                    }
                }
                r[i] = simd.scalar_mul_sub(-multipliers[i][j], r[j], r[i]);
            }
        });
        (multipliers, scales)
    }

    /// In panel `n`, takes each `u u'` off `P`, and adds so many `steps` of each `u` to `shift`.
    #[inline(always)]
    unsafe fn subtract(
        self,
        n: usize,
        (from, to): (*const Lanes, *mut Lanes),
        size: usize,
        (rows, steps): (&mut [Row<S, WIDTH>; GROUP], &[f64; GROUP]),
        shift: &mut Row<S, WIDTH>,
    ) {
        let (register, u) = (self.0.register(), *rows);
        for j in 0..size {
            let mut row: Row<S, WIDTH> = unsafe { *from.add(j * Self::STRIDE).cast() };
            for i in 0..GROUP {
                let weight = register.splat(unsafe { *rows[i].as_ptr().cast::<f64>().add(j) });
                for l in Self::panel(n) {
                    row[l] = register.mul_sub(weight, u[i][l], row[l]);
                    register.settle(row[l]);
                }
            }
            for l in Self::panel(n) {
                unsafe { (*to.add(j * Self::STRIDE).cast::<Row<S, WIDTH>>())[l] = row[l] };
            }
        }
        Self::set_aside(shift);
        for i in 0..GROUP {
            for l in Self::panel(n) {
                shift[l] = register.mul_add(register.splat(steps[i]), u[i][l], shift[l]);
            }
        }
        Self::set_aside(shift);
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
