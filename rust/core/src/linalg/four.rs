//! Four numbers that go through the same arithmetic.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

/// Within `vectorised` code, it is one register.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Four(pub [f64; 4]);

impl Four {
    pub const ZERO: Self = Self([0.0; 4]);
    pub const ONE: Self = Self([1.0; 4]);

    /// Zero in place of each that is negative or NaN.
    #[inline(always)]
    pub fn positive(self) -> Self {
        Self(from_fn(|i| if self.0[i] > 0.0 { self.0[i] } else { 0.0 }))
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident),+) => {$(
        impl $trait for Four {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(from_fn(|i| self.0[i].$method(other.0[i])))
            }
        }

        impl $trait<f64> for Four {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self([other; 4]))
            }
        }
    )+};
}

operator!(Add add, Sub sub, Mul mul, Div div);
