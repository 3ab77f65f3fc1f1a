//! Simon's H-infinity filter.
//!
//! His (12) is `Σ = (Q⁻¹ - G'G + C'R⁻¹C)⁻¹`: the Kalman update of the inflated covariance
//! `(Q⁻¹ - G'G)⁻¹`. The rows `g` of `G` inflate it one after another, each by
//! `Q g' g Q / (1 - g Q g')`, and the filter exists while those margins are positive. A row without
//! margin is left out of that step. The estimate reported is the updated one; his prediction is
//! `A` times it.

use nalgebra::{DMatrix, DVector};

use super::constraints::LinearRows;
use super::prediction::Transition;
use super::recursion::Algorithm;
use super::stages::{FilterState, Stages, Step};
use super::{Belief, Tuning};
use crate::linalg::{Elimination, Padded, Start, Table, check, dot, product};
use crate::{Result, Variable, ensure};

/// Behind columns a fixed weight may at most double a variance, since no reading need undo that.
const GUARDED_MARGIN: f64 = 0.5;
/// The least margin of a weight on the sensors, whose readings undo what it adds.
const SENSED_MARGIN: f64 = 0.01;

pub struct HInfinity {
    weight: Weight,
    /// `Q g'`
    spread: Vec<f64>,
    surface: Option<Surface>,
}

enum Weight {
    Fixed(Padded),
    Sensed(Box<SensedWeight>),
}

/// A share of the largest weight that this sample's readings could sustain for ever.
///
/// For a random walk with covariance `W`, that is `G'G = C' (C W C' + R)⁻¹ C`. It is below the
/// readings' information in every direction, and zero in those that they do not see.
struct SensedWeight {
    share: f64,
    c: Padded,
    cw: Padded,
    covariance: Padded,
    whitened: Elimination,
}

impl SensedWeight {
    /// Leaves the rows of `G`, at a share of one, in `whitened`.
    fn set(&mut self, stages: &Stages) {
        let observation = &stages.observation;
        self.c.copy_from_transposed(observation.c_t());
        product(self.cw.view_mut(), Start::Zero, self.c.factor(), stages.predictor.q().view());
        let noise = Start::AddTo(observation.r.view());
        product(self.covariance.view_mut(), noise, self.cw.factor(), observation.c_t().view());
        self.whitened.run(&self.covariance, &self.c, &observation.innovation, 0.0);
    }
}

impl HInfinity {
    pub fn new(weight: &Table, stages: &mut Stages, tuning: &Tuning) -> Result<Self> {
        let signature = stages.model.signature();
        let (size, sensors) = (signature.size(), signature.sensors.len());
        let mut surface = None;
        if let Some(projector) = &mut stages.projector {
            let constraints = &mut projector.constraints;
            ensure!(constraints.softness == 0.0, "the H-infinity filter has no soft constraints");
            if constraints.feedback && !constraints.equalities.a.is_empty() {
                surface = Some(Surface::new(&constraints.equalities, size)?);
                // Theorem 2 feeds equalities back through the prediction alone.
                constraints.feedback = !projector.limits.are_equalities();
            }
        }
        let weight = match tuning.sensed_weight {
            None => Weight::Fixed(check::matrix("G", weight, weight.len(), size)?),
            Some(share) => {
                ensure!((0.0..=1.0).contains(&share), "fraction must be 0 to 1; got {share}");
                Weight::Sensed(Box::new(SensedWeight {
                    share,
                    c: Padded::zeros(sensors, size),
                    cw: Padded::zeros(sensors, size),
                    covariance: Padded::zeros(sensors, sensors),
                    whitened: Elimination::new(sensors, size),
                }))
            }
        };
        Ok(Self { weight, spread: vec![0.0; size], surface })
    }
}

/// Inflates `q` by the row `share * g`, if that leaves more than the least margin.
#[inline]
fn inflate(q: &mut Padded, g: &[f64], share: f64, least_margin: f64, spread: &mut [f64]) -> bool {
    q.write_product(&[], g, spread);
    let margin = 1.0 - share * share * dot(g, spread);
    let exists = margin > least_margin;
    if exists {
        let scale = share / margin.sqrt();
        spread.iter_mut().for_each(|spread| *spread *= scale);
        for (i, factor) in spread.iter().enumerate() {
            q.row_mut(i).iter_mut().zip(&*spread).for_each(|(q, spread)| *q += factor * spread);
        }
    }
    exists
}

impl Algorithm for HInfinity {
    #[inline]
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        stages.predict(step, &mut state.belief, |belief, _| {
            if let Some(surface) = &mut self.surface {
                surface.confine(belief);
            }
        })?;
        stages.observe(step, state)?;
        let (q, spread) = (&mut state.belief.p, &mut self.spread[..]);
        let mut is_whole = true;
        match &mut self.weight {
            Weight::Fixed(g) => {
                let least_margin = if stages.is_guarded() { GUARDED_MARGIN } else { 0.0 };
                for row in 0..g.shape().0 {
                    is_whole &= inflate(q, g.row(row), 1.0, least_margin, spread);
                }
                state.estimate.in_range &= is_whole;
            }
            Weight::Sensed(weight) => {
                weight.set(stages);
                for (row, residual) in stages.observation.innovation.iter().enumerate() {
                    let g = weight.whitened.w_row(row);
                    is_whole &=
                        !residual.is_nan() && inflate(q, g, weight.share, SENSED_MARGIN, spread);
                }
            }
        }
        state.estimate.extras[0] = f64::from(!is_whole);
        stages.correct(step, state)?;
        stages.report(step, state)
    }

    fn extras(&self) -> Vec<Variable> {
        let about = "1 where part of the H-infinity weight was left out, so that the filter exists";
        vec![Variable::new("weight_lowered", "", about, 0.0)]
    }
}

/// The surface `D x = d`, with `D D' = I` and `V = D'D`, of Theorem 2.
struct Surface {
    /// `I - V`
    along: Padded,
    transition: Transition,
    /// `D'd`
    foot: Vec<f64>,
    x: Vec<f64>,
}

impl Surface {
    fn new(equalities: &LinearRows, size: usize) -> Result<Self> {
        let mut along = DMatrix::identity(size, size);
        let mut foot = DVector::zeros(size);
        for (i, (row, b)) in equalities.a.iter().zip(&equalities.b).enumerate() {
            let row = DVector::from_column_slice(row);
            // Gram-Schmidt, twice over, since once loses orthogonality for nearly parallel rows.
            let new = &along * (&along * &row);
            ensure!(
                new.norm() > 1e-9 * row.norm(),
                "row {i} of A_eq depends on the rows before it; leave it out"
            );
            foot += &new * ((b - row.dot(&foot)) / new.norm_squared());
            along -= &new * new.transpose() / new.norm_squared();
        }
        let mut transition = Transition::identity(size);
        transition.set(|i, j| along[(i, j)]);
        let foot = foot.as_slice().to_vec();
        Ok(Self { along: Padded::from(&along), transition, x: foot.clone(), foot })
    }

    /// (20) for the mean, and (17) for the covariance.
    fn confine(&mut self, belief: &mut Belief) {
        self.along.write_product(&self.foot, &belief.x, &mut self.x);
        belief.x.copy_from_slice(&self.x);
        self.transition.apply(&mut belief.p);
    }
}
