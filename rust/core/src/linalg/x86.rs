//! AVX-512 and AVX2.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;

use super::register::{Register, Whole};
use super::simd::{LANES, Lanes, Simd};

// Safety, throughout: a token is only made by `detect`, once its features are found, and a
// vector has the size of `Lanes`, of which any bits are a valid value.
macro_rules! instruction_set {
    ($name:ident, [$($feature:tt),+], $register:ty, [$($part:literal),+], $width:literal,
     $single:ident $(<$of:ty>)?,
     $splat:ident, $mul:ident, $mul_add:ident, $mul_sub:ident, $($own:item)*) => {
        #[derive(Clone, Copy, Debug)]
        pub struct $name(());

        impl $name {
            pub fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&+).then_some(Self(()))
            }

            /// Runs `work`, compiled for this instruction set.
            #[inline(always)]
            pub fn enter<T>(self, work: impl FnOnce() -> T) -> T {
                $(#[target_feature(enable = $feature)])+
                fn inside<T>(work: impl FnOnce() -> T) -> T {
                    work()
                }
                unsafe { inside(work) }
            }
        }

        impl Simd for $name {
            type Vector = [$register; [$($part),+].len()];
            const TILE_WIDTH: usize = $width;
            type Register = $single $(<$of>)?;

            #[inline(always)]
            fn register(self) -> Self::Register {
                $single(self)
            }
            #[inline(always)]
            fn splat(self, value: f64) -> Self::Vector {
                unsafe { [$splat(value); [$($part),+].len()] }
            }
            #[inline(always)]
            fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                unsafe { [$($mul(a[$part], b[$part])),+] }
            }
            #[inline(always)]
            fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
                unsafe { [$($mul_add(a[$part], b[$part], c[$part])),+] }
            }
            #[inline(always)]
            fn mul_sub(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
                unsafe { [$($mul_sub(a[$part], b[$part], c[$part])),+] }
            }
            #[inline(always)]
            fn scalar_mul_sub(self, a: f64, b: f64, c: f64) -> f64 {
                (-a).mul_add(b, c)
            }
            #[inline(always)]
            fn load(self, from: &Lanes) -> Self::Vector {
                unsafe { transmute::<Lanes, Self::Vector>(*from) }
            }
            #[inline(always)]
            fn store(self, value: Self::Vector) -> Lanes {
                unsafe { transmute::<Self::Vector, Lanes>(value) }
            }
            $(#[inline(always)] $own)*
        }
    };
}

instruction_set! {
    Avx512, ["avx512f", "avx512vl", "fma"], __m512d, [0], 4, Whole<Self>,
    _mm512_set1_pd, _mm512_mul_pd, _mm512_fmadd_pd, _mm512_fnmadd_pd,

    fn load_part(self, from: &[f64]) -> Self::Vector {
        unsafe { [_mm512_maskz_loadu_pd(mask(from), address(from))] }
    }
    fn store_part(self, [value]: Self::Vector, to: &mut [f64]) {
        unsafe { _mm512_mask_storeu_pd(to.as_mut_ptr(), mask(to), value) }
    }
    fn greater_mask(self, [a]: Self::Vector, [b]: Self::Vector) -> u8 {
        unsafe { _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ) }
    }
    fn sums(self, [a]: Self::Vector, [b]: Self::Vector) -> [f64; 2] {
        unsafe {
            let pairs = _mm512_add_pd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b));
            sum_halves(_mm512_castpd512_pd256(pairs), _mm512_extractf64x4_pd(pairs, 1))
        }
    }
    fn interleave(self, [a]: Self::Vector, [b]: Self::Vector) -> [Self::Vector; 2] {
        unsafe {
            [
                [_mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), b)],
                [_mm512_permutex2var_pd(a, _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15), b)],
            ]
        }
    }
}

/// An instruction on each of the two registers of its vectors.
macro_rules! by_halves {
    ($instruction:ident $(::<$kind:ident>)? ($($vector:ident),+)) => {
        [$instruction $(::<$kind>)? ($($vector[0]),+), $instruction $(::<$kind>)? ($($vector[1]),+)]
    };
}

instruction_set! {
    Avx2, ["avx2", "fma"], __m256d, [0, 1], 1, Half,
    _mm256_set1_pd, _mm256_mul_pd, _mm256_fmadd_pd, _mm256_fnmadd_pd,

    fn load_part(self, from: &[f64]) -> Self::Vector {
        let half = self.register();
        match from.split_at_checked(4) {
            Some((low, high)) => [half.load_part(low), half.load_part(high)],
            None => [half.load_part(from), half.splat(0.0)],
        }
    }
    fn store_part(self, value: Self::Vector, to: &mut [f64]) {
        self.register().store_part(value[0], to);
        if let Some(high) = to.get_mut(4..) {
            self.register().store_part(value[1], high);
        }
    }
    // Written by the lane, these get vectorised across a loop's rounds, with gathers.
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        unsafe { by_halves!(_mm256_add_pd(a, b)) }
    }
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        unsafe { by_halves!(_mm256_sub_pd(a, b)) }
    }
    fn div(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        unsafe { by_halves!(_mm256_div_pd(a, b)) }
    }
    fn sqrt(self, a: Self::Vector) -> Self::Vector {
        unsafe { by_halves!(_mm256_sqrt_pd(a)) }
    }
    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        unsafe { by_halves!(_mm256_max_pd(a, b)) }
    }
    fn abs(self, a: Self::Vector) -> Self::Vector {
        let sign = self.splat(-0.0);
        unsafe { by_halves!(_mm256_andnot_pd(sign, a)) }
    }
    fn if_greater(
        self,
        a: Self::Vector,
        b: Self::Vector,
        then: Self::Vector,
        otherwise: Self::Vector,
    ) -> Self::Vector {
        unsafe {
            let greater = by_halves!(_mm256_cmp_pd::<_CMP_LT_OS>(b, a));
            by_halves!(_mm256_blendv_pd(otherwise, then, greater))
        }
    }
    fn greater_mask(self, a: Self::Vector, b: Self::Vector) -> u8 {
        unsafe {
            let low = _mm256_movemask_pd(_mm256_cmp_pd(b[0], a[0], _CMP_LT_OS));
            let high = _mm256_movemask_pd(_mm256_cmp_pd(b[1], a[1], _CMP_LT_OS));
            (low | high << 4) as u8
        }
    }
    fn sums(self, a: Self::Vector, b: Self::Vector) -> [f64; 2] {
        unsafe { sum_halves(_mm256_hadd_pd(a[0], b[0]), _mm256_hadd_pd(a[1], b[1])) }
    }
}

/// AVX2's registers, each half a vector.
#[derive(Clone, Copy, Debug)]
pub struct Half(Avx2);

unsafe impl Register for Half {
    type Value = __m256d;
    const WIDTH: usize = 4;
    const COUNT: usize = 16;

    #[inline(always)]
    fn splat(self, value: f64) -> __m256d {
        unsafe { _mm256_set1_pd(value) }
    }
    /// In the pieces that `store_part` writes, since reading across two writes stalls.
    #[inline(always)]
    fn load_part(self, from: &[f64]) -> __m256d {
        unsafe {
            match *from {
                [_, _, _, _, ..] => _mm256_loadu_pd(from.as_ptr()),
                [a, b, c] => _mm256_setr_pd(a, b, c, 0.0),
                [a, b] => _mm256_setr_pd(a, b, 0.0, 0.0),
                [a] => _mm256_setr_pd(a, 0.0, 0.0, 0.0),
                [] => _mm256_setzero_pd(),
            }
        }
    }
    #[inline(always)]
    fn store_part(self, value: __m256d, to: &mut [f64]) {
        let lanes: [f64; 4] = unsafe { transmute(value) };
        match to {
            [_, _, _, _, ..] => unsafe { _mm256_storeu_pd(to.as_mut_ptr(), value) },
            [a, b, c] => [*a, *b, *c, _] = lanes,
            [a, b] => [*a, *b, ..] = lanes,
            [a] => [*a, ..] = lanes,
            [] => {}
        }
    }
    #[inline(always)]
    fn add(self, a: __m256d, b: __m256d) -> __m256d {
        unsafe { _mm256_add_pd(a, b) }
    }
    #[inline(always)]
    fn mul(self, a: __m256d, b: __m256d) -> __m256d {
        unsafe { _mm256_mul_pd(a, b) }
    }
    #[inline(always)]
    fn mul_add(self, a: __m256d, b: __m256d, c: __m256d) -> __m256d {
        unsafe { _mm256_fmadd_pd(a, b, c) }
    }
    #[inline(always)]
    fn mul_sub(self, a: __m256d, b: __m256d, c: __m256d) -> __m256d {
        unsafe { _mm256_fnmadd_pd(a, b, c) }
    }
    #[inline(always)]
    fn sums(self, a: __m256d, b: __m256d) -> [f64; 2] {
        unsafe {
            let pairs = _mm256_hadd_pd(a, b);
            transmute(_mm_add_pd(_mm256_castpd256_pd128(pairs), _mm256_extractf128_pd(pairs, 1)))
        }
    }
    #[inline(always)]
    fn splice(self, count: usize, head: __m256d, tail: __m256d) -> __m256d {
        unsafe {
            let numbers = _mm256_setr_pd(0.0, 1.0, 2.0, 3.0);
            let is_head = _mm256_cmp_pd(numbers, self.splat(count as f64), _CMP_LT_OS);
            _mm256_blendv_pd(tail, head, is_head)
        }
    }
    #[inline(always)]
    fn transposed(self, mut rows: [__m256d; LANES]) -> [__m256d; LANES] {
        let [a, b, c, d, ..] = rows;
        unsafe {
            let (even, odd) = (_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
            let (next_even, next_odd) = (_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
            rows[0] = _mm256_permute2f128_pd(even, next_even, 0x20);
            rows[1] = _mm256_permute2f128_pd(odd, next_odd, 0x20);
            rows[2] = _mm256_permute2f128_pd(even, next_even, 0x31);
            rows[3] = _mm256_permute2f128_pd(odd, next_odd, 0x31);
        }
        rows
    }
    #[inline(always)]
    fn settle(self, value: __m256d) {
        #[inline]
        #[target_feature(enable = "avx")]
        fn name(value: __m256d) {
            unsafe { asm!("/* {} */", in(ymm_reg) value, options(nomem, nostack, preserves_flags)) }
        }
        unsafe { name(value) }
    }
}

/// The sum of the even lanes of both, and of the odd ones. It needs AVX.
#[inline(always)]
unsafe fn sum_halves(low: __m256d, high: __m256d) -> [f64; 2] {
    unsafe {
        let four = _mm256_add_pd(low, high);
        transmute(_mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1)))
    }
}

/// An empty slice may point at no page, and even a fully masked load from there is slow.
#[inline(always)]
fn address(part: &[f64]) -> *const f64 {
    static ZEROS: Lanes = Lanes([0.0; LANES]);
    if part.is_empty() { ZEROS.0.as_ptr() } else { part.as_ptr() }
}

/// The lanes that lie within `part`.
#[inline(always)]
fn mask(part: &[f64]) -> __mmask8 {
    ((1_u32 << part.len().min(LANES)) - 1) as u8
}
