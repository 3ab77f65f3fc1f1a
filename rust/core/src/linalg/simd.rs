//! Eight doubles at a time, on whatever the processor has.

use std::ops::Range;
use std::sync::LazyLock;

use super::register::Register;
#[cfg(target_arch = "x86_64")]
use super::x86;

/// The doubles in one vector, on every instruction set.
pub const LANES: usize = 8;

/// One vector in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Combines the lanes in pairs, in the same order on every instruction set.
    #[inline(always)]
    pub fn fold(self, combine: impl Fn(f64, f64) -> f64) -> f64 {
        let four: [f64; 4] = std::array::from_fn(|i| combine(self.0[i], self.0[i + 4]));
        combine(combine(four[0], four[2]), combine(four[1], four[3]))
    }
}

/// An operation that the compiler vectorises well enough from its meaning in one lane.
macro_rules! lanewise {
    ($(#[$doc:meta])* $name:ident($($argument:ident),+) => $lane:expr) => {
        $(#[$doc])*
        #[inline(always)]
        fn $name(self, $($argument: Self::Vector),+) -> Self::Vector {
            $(let $argument = self.store($argument).0;)+
            let mut result = Lanes::default();
            for i in 0..LANES {
                $(let $argument = $argument[i];)+
                result.0[i] = $lane;
            }
            self.load(&result)
        }
    };
}

/// Proof that the processor has an instruction set, and its operations.
pub trait Simd: Copy {
    /// One vector in registers.
    type Vector: Copy;
    /// How many vectors wide a tile of four rows can be and still stay in registers.
    const TILE_WIDTH: usize;
    /// The same instruction set, a register at a time.
    type Register: Register;

    fn register(self) -> Self::Register;
    fn splat(self, value: f64) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `a * b + c`
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    /// `c - a * b`
    fn mul_sub(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    /// `c - a * b`, rounded as the vectors round it.
    fn scalar_mul_sub(self, a: f64, b: f64, c: f64) -> f64;
    fn load(self, from: &Lanes) -> Self::Vector;
    fn store(self, value: Self::Vector) -> Lanes;

    /// Up to a vector's worth from the head of a slice, with zeros for the rest.
    #[inline(always)]
    fn load_part(self, from: &[f64]) -> Self::Vector {
        self.load(&Lanes(std::array::from_fn(|i| from.get(i).copied().unwrap_or(0.0))))
    }

    /// Writes as many lanes as the slice has room for.
    #[inline(always)]
    fn store_part(self, value: Self::Vector, to: &mut [f64]) {
        let lanes = self.store(value).0;
        let mut done = 0;
        for piece in [8, 4, 2, 1] {
            if to.len().min(LANES) & piece != 0 {
                to[done..][..piece].copy_from_slice(&lanes[done..][..piece]);
                done += piece;
            }
        }
    }

    /// `a₀ b₀ a₁ b₁ ...`, in two vectors.
    #[inline(always)]
    fn interleave(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2] {
        let both = [self.store(a).0, self.store(b).0];
        [0, 4].map(|first| self.load(&Lanes(std::array::from_fn(|i| both[i % 2][first + i / 2]))))
    }

    /// The sum of the lanes of each vector.
    #[inline(always)]
    fn sums(self, a: Self::Vector, b: Self::Vector) -> [f64; 2] {
        let sum =
            |v: [f64; LANES]| ((v[0] + v[1]) + (v[4] + v[5])) + ((v[2] + v[3]) + (v[6] + v[7]));
        [sum(self.store(a).0), sum(self.store(b).0)]
    }

    lanewise!(add(a, b) => a + b);
    lanewise!(sub(a, b) => a - b);
    lanewise!(div(a, b) => a / b);
    lanewise!(abs(a) => a.abs());
    lanewise!(sqrt(a) => a.sqrt());
    lanewise!(
        /// `b` where either is NaN.
        max(a, b) => if a > b { a } else { b }
    );
    lanewise!(if_greater(a, b, then, otherwise) => if a > b { then } else { otherwise });

    /// Bit `i` is set where lane `i` of `a` is greater.
    #[inline(always)]
    fn greater_mask(self, a: Self::Vector, b: Self::Vector) -> u8 {
        let (a, b) = (self.store(a).0, self.store(b).0);
        (0..LANES).fold(0, |mask, i| mask | u8::from(a[i] > b[i]) << i)
    }
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    Portable,
    #[cfg(test)]
    Wide,
    #[cfg(target_arch = "x86_64")]
    Avx2(x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(x86::Avx512),
}

impl Level {
    /// Every usable level, the widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            x86::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            x86::Avx2::detect().map(Self::Avx2),
            Some(Self::Portable),
            #[cfg(test)]
            Some(Self::Wide),
        ]
        .into_iter()
        .flatten()
    }

    /// The widest level, unless `GASPATH_SIMD` names another usable one.
    #[inline(always)]
    pub fn chosen() -> Self {
        static CHOSEN: LazyLock<Level> = LazyLock::new(|| {
            let wanted = std::env::var("GASPATH_SIMD").unwrap_or_default();
            let named = Level::available().find(|level| level.name() == wanted);
            named.or(Level::available().next()).unwrap_or(Level::Portable)
        });
        *CHOSEN
    }

    fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(test)]
            Self::Wide => "wide",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
        }
    }
}

/// Evaluates `$body` with `$simd` bound to the level's token, compiled once for each level.
/// Whatever the body calls with the token must be `#[inline(always)]`.
macro_rules! dispatch {
    ($level:expr, |$simd:ident| $body:expr) => {
        match $level {
            $crate::linalg::simd::Level::Portable => $crate::linalg::simd::apart(|| {
                let $simd = $crate::linalg::portable::Portable;
                $body
            }),
            #[cfg(test)]
            $crate::linalg::simd::Level::Wide => $crate::linalg::simd::apart(|| {
                let $simd = $crate::linalg::portable::Wide;
                $body
            }),
            #[cfg(target_arch = "x86_64")]
            $crate::linalg::simd::Level::Avx2($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::linalg::simd::Level::Avx512($simd) => $simd.enter(
                #[inline(always)]
                || $body,
            ),
        }
    };
}
pub(crate) use dispatch;

/// Runs plain code, compiled for the widest instruction set. It has to be `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    dispatch!(Level::chosen(), |_simd| work())
}

/// A method that calls many short kernels, and so is compiled whole with them.
pub trait Tiled {
    type Output;

    /// Hands `simd` and `TILE` on to the kernels. A `TILE` above 1 is the whole row. It has to be `#[inline(always)]`.
    fn run<S: Simd, const TILE: usize>(self, simd: S) -> Self::Output;
}

/// Runs a method on rows of this many vectors: as one tile if that fits the registers.
#[inline(always)]
pub fn run_tiled<M: Tiled>(method: M, vectors: usize) -> M::Output {
    #[inline(always)]
    fn on<S: Simd, M: Tiled>(simd: S, method: M, vectors: usize) -> M::Output {
        // The widest tile may take half of the registers.
        if const { S::Register::COUNT < 8 * S::Register::PARTS } {
            return method.run::<S, 1>(simd);
        }
        match vectors {
            4 => method.run::<S, 4>(simd),
            3 => method.run::<S, 3>(simd),
            2 => method.run::<S, 2>(simd),
            _ => method.run::<S, 1>(simd),
        }
    }
    dispatch!(Level::chosen(), |simd| on(simd, method, vectors))
}

/// Evaluates `$body` with the constant `$width` set to `$count`, which is from 1 to 4, or up to a
/// constant of at most 8. Widths beyond that constant are not compiled.
macro_rules! with_width {
    ($count:expr, |$width:ident| $body:expr) => {
        with_width!($count, 4, $width, $body, 2 3 4)
    };
    ($count:expr, up to $most:expr, |$width:ident| $body:expr) => {
        with_width!($count, $most, $width, $body, 2 3 4 5 6 7 8)
    };
    ($count:expr, $most:expr, $width:ident, $body:expr, $($wider:literal)+) => {
        match $count {
            $($wider if const { $wider <= $most } => {
                const $width: usize = $wider;
                $body
            })+
            _ => {
                const $width: usize = 1;
                $body
            }
        }
    };
}
pub(crate) use with_width;

/// Cuts `0..length` into vectors. `work` is compiled apart for whole ones, which need no masks.
#[inline(always)]
pub fn each_vector(length: usize, mut work: impl FnMut(Range<usize>)) {
    let mut first = 0;
    while length - first >= LANES {
        work(first..first + LANES);
        first += LANES;
    }
    if first < length {
        work(first..length);
    }
}

/// Keeps the portable code out of the caller, whose other paths would pay for its stack frame.
#[inline(never)]
pub fn apart<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// The instruction set in use: `avx512`, `avx2` or `portable`.
pub fn instruction_set() -> &'static str {
    Level::chosen().name()
}

/// Does `rounds` rounds of multiply-adds that touch no memory, and returns how many it did.
/// Timing it gives the core's peak rate.
pub fn peak_multiply_adds(rounds: usize) -> usize {
    #[inline(always)]
    fn spin<S: Simd, const CHAINS: usize>(simd: S, rounds: usize) -> usize {
        let half = simd.splat(std::hint::black_box(0.5));
        let mut chains = [half; CHAINS];
        for chain in &mut chains {
            *chain = simd.splat(std::hint::black_box(0.25));
        }
        for _ in 0..rounds {
            for chain in &mut chains {
                *chain = simd.mul_add(*chain, half, half);
            }
        }
        std::hint::black_box(chains);
        rounds * CHAINS * LANES
    }
    #[inline(always)]
    fn fill_registers<S: Simd>(simd: S, rounds: usize) -> usize {
        if S::TILE_WIDTH > 1 { spin::<S, 12>(simd, rounds) } else { spin::<S, 6>(simd, rounds) }
    }
    dispatch!(Level::chosen(), |simd| fill_registers(simd, rounds))
}
