//! The core alone, without Python: `cargo bench -p gaspath-benches [-- PATTERN]`.
#![allow(missing_docs)]

#[path = "../../rust/core/tests/suite/common.rs"]
mod common;
mod engine;
mod filters;
mod nonlinear;
mod programs;

use criterion::{criterion_group, criterion_main};

criterion_group!(
    benches,
    filters::steps,
    filters::monitor,
    filters::smoother,
    filters::lockstep,
    nonlinear::steps,
    programs::solves,
    engine::solves
);
criterion_main!(benches);
