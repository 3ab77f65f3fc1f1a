//! Asking the cache for memory ahead of time.
#![allow(unsafe_code)]

use super::simd::LANES;

/// Has the first `count` values on their way to the cache. A write that misses it holds up all
/// later ones, and the processor does not foresee rows that go to many arrays in turn.
#[inline(always)]
pub fn prefetch(values: &[f64], count: usize) {
    let mut end = count;
    while cfg!(target_arch = "x86_64") && end > 0 {
        // Safety: it is only a hint, harmless beyond the end, and every such processor has it.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch(values.as_ptr().wrapping_add(end - 1).cast(), _MM_HINT_T0);
        }
        end = end.saturating_sub(LANES);
    }
}
