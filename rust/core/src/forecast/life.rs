//! A distribution of the flights left, on one grid that all forecasts share.

use std::sync::LazyLock;

/// Cells are one flight wide at first, and then this share of the flights left.
const GROWTH: f64 = 0.06;
const FURTHEST: f64 = 1e6;

/// Cell `i` holds the lives from `EDGES[i]` to `EDGES[i + 1]`; whole flights lie inside cells.
pub(super) static EDGES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let next = |&edge: &f64| (edge < FURTHEST).then(|| edge + (edge * GROWTH).round().max(1.0));
    std::iter::once(0.0).chain(std::iter::successors(Some(0.5), next)).collect()
});

pub(super) fn middle(cell: usize) -> f64 {
    if cell == 0 { 0.0 } else { (EDGES[cell] + EDGES[cell + 1]) / 2.0 }
}

/// How many whole numbers of flights a cell holds.
pub(super) fn width(cell: usize) -> f64 {
    (EDGES[cell + 1] - EDGES[cell]).max(1.0)
}

/// The cell that holds this many flights, or else the last.
pub(super) fn cell_of(flights: f64) -> usize {
    EDGES.partition_point(|&edge| edge <= flights).clamp(1, EDGES.len() - 1) - 1
}

/// The flights left. Some of the chance may lie beyond any number of flights.
#[derive(Clone, Debug)]
pub struct Life {
    /// The chance that life has ended by each of `EDGES`.
    ended: Vec<f64>,
}

impl Life {
    /// From the chance of each of the first cells.
    pub(super) fn from_cells(chances: &[f64]) -> Self {
        let mut ended = vec![0.0];
        for cell in 0..EDGES.len() - 1 {
            ended.push((ended[cell] + chances.get(cell).unwrap_or(&0.0)).min(1.0));
        }
        Self { ended }
    }

    /// From the chance of being past a limit after some flights. Once past, always past.
    pub(super) fn from_passage(past: impl Fn(f64) -> f64) -> Self {
        let mut ended = vec![past(0.0)];
        for (cell, &edge) in EDGES[1..].iter().enumerate() {
            ended.push(past(edge).max(ended[cell]));
        }
        Self { ended }
    }

    /// The earliest of independent ends, and the chance that each of them is the one.
    pub fn first_of(lives: &[Self]) -> (Self, Vec<f64>) {
        let mut first = vec![0.0; lives.len()];
        let mut ended: Vec<f64> = Vec::new();
        for i in 0..EDGES.len() {
            let now = 1.0 - lives.iter().map(|life| 1.0 - life.ended[i]).product::<f64>();
            let hazard = |life: &Self| {
                let before = i.checked_sub(1).map_or(0.0, |i| life.ended[i]);
                (life.ended[i] - before) / (1.0 - before).max(f64::EPSILON)
            };
            let total = lives.iter().map(hazard).sum::<f64>().max(f64::MIN_POSITIVE);
            let ending = now - ended.last().unwrap_or(&0.0);
            first.iter_mut().zip(lives).for_each(|(p, life)| *p += ending * hazard(life) / total);
            ended.push(now);
        }
        (Self { ended }, first)
    }

    /// The flights by which life has ended with this chance; infinite if it may never.
    pub fn quantile(&self, chance: f64) -> f64 {
        match self.ended.partition_point(|&ended| ended < chance) {
            0 | 1 => 0.0,
            i if i == EDGES.len() => f64::INFINITY,
            i => {
                let share = (chance - self.ended[i - 1]) / (self.ended[i] - self.ended[i - 1]);
                EDGES[i - 1] + share * (EDGES[i] - EDGES[i - 1])
            }
        }
    }

    /// The chance that no more than this many whole flights are left.
    pub fn chance_within(&self, flights: f64) -> f64 {
        self.ended_by(flights + 0.5)
    }

    /// The mean of the lesser of the flights left and `horizon`: the area under survival.
    pub fn expected_within(&self, horizon: f64) -> f64 {
        let area = |cell: usize| {
            let (from, to) = (EDGES[cell], EDGES[cell + 1].min(horizon));
            (to - from) * (1.0 - self.ended_by((from + to) / 2.0))
        };
        (0..=cell_of(horizon)).map(area).sum()
    }

    fn ended_by(&self, flights: f64) -> f64 {
        let cell = cell_of(flights);
        let share = ((flights - EDGES[cell]) / (EDGES[cell + 1] - EDGES[cell])).clamp(0.0, 1.0);
        self.ended[cell] + share * (self.ended[cell + 1] - self.ended[cell])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponential_lives_follow_their_closed_forms() {
        let exponential = |mean: f64| Life::from_passage(|flights| 1.0 - (-flights / mean).exp());
        let (life, first) = Life::first_of(&[exponential(300.0), exponential(600.0)]);
        let near = |found: f64, exact: f64| assert!((found / exact - 1.0).abs() < 5e-3, "{found}");
        near(first[0], 2.0 / 3.0);
        near(life.quantile(0.5), 200.0 * 2f64.ln());
        near(life.chance_within(125.0), 1.0 - (-125.5f64 / 200.0).exp());
        near(life.expected_within(125.0), 200.0 * (1.0 - (-125f64 / 200.0).exp()));
    }

    #[test]
    fn a_limit_may_be_passed_already_or_never() {
        let life = Life::from_passage(|_| 0.4);
        assert_eq!([life.quantile(0.05), life.quantile(0.5)], [0.0, f64::INFINITY]);
    }
}
