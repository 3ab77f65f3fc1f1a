//! How long the fleet's engines last, and one engine's life given that and its readings.

use serde::{Deserialize, Serialize};

use crate::forecast::life::{cell_of, middle, width};
use crate::forecast::statistics::{mean, softmax};
use crate::{Result, ensure};

const POINTS: usize = 256;
/// The density is tabulated from the shortest life over this to the greatest age times this.
const MARGIN: f64 = 3.0;
const LEAST_SD: f64 = 0.03;
/// In standard deviations, for one life. It narrows with their number, as in Silverman's rule.
const BANDWIDTH: f64 = 0.7;
const ROUNDS: usize = 40;

/// What readings say: the log likelihood of each cell of flights left, if the engine is this old.
#[derive(Clone)]
pub struct Evidence {
    pub age: f64,
    pub ln_likelihoods: Vec<f64>,
}

/// The density of log life: a kernel at each life, and heavy tails for lives not yet seen.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lives {
    from: f64,
    to: f64,
    ln_density: Vec<f64>,
}

impl Lives {
    /// `oldest` is the greatest age of an engine in service.
    pub fn new(lives: &[f64], oldest: f64) -> Self {
        let from = (lives.iter().copied().fold(f64::MAX, f64::min) / MARGIN).ln();
        let to = (lives.iter().copied().fold(oldest, f64::max) * MARGIN).ln();
        let mut new = Self { from, to, ln_density: Vec::new() };
        new.smooth(&new.counts(lives), lives.len());
        new
    }

    /// Counts engines in service too, by EM: each adds the distribution of its own life, which
    /// `forecast` gives as flights left. The failed alone are the fleet's short-lived.
    pub fn with_censored(
        mut self,
        lives: &[f64],
        ages: &[f64],
        weight: f64,
        forecast: impl Fn(&Self, usize) -> Vec<f64>,
    ) -> Self {
        for _ in 0..if ages.is_empty() { 0 } else { ROUNDS } {
            let mut counts = self.counts(lives);
            for (engine, age) in ages.iter().enumerate() {
                for (cell, chance) in forecast(&self, engine).into_iter().enumerate() {
                    counts[self.place(age + middle(cell)).round() as usize] += weight * chance;
                }
            }
            self.smooth(&counts, lives.len());
        }
        self
    }

    pub fn check(&self) -> Result<()> {
        ensure!(
            self.ln_density.len() == POINTS && self.from < self.to,
            "its distribution of lives is not whole"
        );
        Ok(())
    }

    /// How many cells of flights left an engine of this age needs.
    pub fn cells(&self, age: f64) -> usize {
        cell_of((self.to.exp() - age).max(age)) + 1
    }

    /// The chance of each cell of flights left, when each of the ages is as likely beforehand.
    pub fn posterior(&self, evidence: &[Evidence]) -> Vec<f64> {
        let mut joint = Vec::new();
        for Evidence { age, ln_likelihoods } in evidence {
            let prior = |cell: usize| self.ln_density(age + middle(cell)) + width(cell).ln();
            let mut priors: Vec<f64> = (0..ln_likelihoods.len()).map(prior).collect();
            softmax(&mut priors);
            joint.extend(priors.iter().zip(ln_likelihoods).map(|(p, l)| p.ln() + l));
        }
        softmax(&mut joint);
        let cells = joint.len() / evidence.len();
        (0..cells).map(|cell| joint[cell..].iter().step_by(cells).sum()).collect()
    }

    /// Of life itself. Beyond the table it falls as a power.
    fn ln_density(&self, life: f64) -> f64 {
        let at = self.place(life);
        let i = (at as usize).min(POINTS - 2);
        let [before, after] = [self.ln_density[i], self.ln_density[i + 1]];
        let beyond = (life.ln() - self.to).max(self.from - life.ln()).max(0.0);
        before + (at - i as f64) * (after - before) - 4.0 * beyond - life.ln()
    }

    fn place(&self, life: f64) -> f64 {
        ((life.ln() - self.from) / (self.to - self.from)).clamp(0.0, 1.0) * (POINTS - 1) as f64
    }

    fn counts(&self, lives: &[f64]) -> Vec<f64> {
        let mut counts = vec![0.0; POINTS];
        lives.iter().for_each(|&life| counts[self.place(life).round() as usize] += 1.0);
        counts
    }

    fn smooth(&mut self, counts: &[f64], failures: usize) {
        let (step, n) = ((self.to - self.from) / (POINTS - 1) as f64, failures as f64);
        let expect = |of: &dyn Fn(f64) -> f64| {
            mean(counts.iter().enumerate().map(|(i, count)| count * of(i as f64)))
                / mean(counts.iter().copied())
        };
        let centre = expect(&|i| i);
        let sd =
            (expect(&|i| (i - centre).powi(2)) * (n + 1.0) / (n - 1.0)).sqrt().max(LEAST_SD / step);
        let bandwidth = (BANDWIDTH * sd * n.powf(-0.2)).max(1.0);
        let unseen = 3.0 / (n + 3.0);
        let density = |at: f64| {
            let kernel = |i: f64| (-0.5 * ((at - i) / bandwidth).powi(2)).exp();
            let seen = expect(&kernel) / (bandwidth * std::f64::consts::TAU.sqrt());
            // Student's t with 4 degrees of freedom.
            let tails = 0.375 / sd * (1.0 + ((at - centre) / sd).powi(2) / 4.0).powf(-2.5);
            (1.0 - unseen) * seen + unseen * tails
        };
        self.ln_density = (0..POINTS).map(|at| density(at as f64).ln()).collect();
    }
}
