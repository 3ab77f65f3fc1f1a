//! Simon's H-infinity filter.
//!
//! His (12) is `Σ = (Q⁻¹ - G'G + C'R⁻¹C)⁻¹`: the Kalman update of the inflated covariance
//! `(Q⁻¹ - G'G)⁻¹ = Q + Q G' (I - G Q G')⁻¹ G Q`. Factoring `I - G Q G'` is at once his existence
//! condition, and a row of `G` whose pivot leaves no margin is left out of that step. The estimate
//! reported is the updated one; his prediction is `A` times it.

use nalgebra::{DMatrix, DVector};

use super::constraints::LinearRows;
use super::prediction::Transition;
use super::recursion::Algorithm;
use super::stages::{FilterState, Stages, Step};
use super::{Belief, Tuning};
use crate::linalg::{Elimination, Padded, Start, Table, check, product};
use crate::{Result, Variable, ensure};

/// Behind columns a fixed weight may at most double a variance, since no reading need undo that.
const GUARDED_MARGIN: f64 = 0.5;
/// The least margin of a weight on the sensors, whose readings undo what it adds.
const SENSED_MARGIN: f64 = 0.01;

pub struct HInfinity {
    /// Without it the weight is fixed.
    sensed: Option<SensedWeight>,
    inflation: Inflation,
    surface: Option<Surface>,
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
    /// Writes `G'`. The row of a missing reading is zero.
    fn write(&mut self, stages: &Stages, g_t: &mut Padded) {
        let observation = &stages.observation;
        self.c.copy_from_transposed(observation.c_t());
        product(self.cw.view_mut(), Start::Zero, self.c.factor(), stages.predictor.q().view());
        let noise = Start::AddTo(observation.r.view());
        product(self.covariance.view_mut(), noise, self.cw.factor(), observation.c_t().view());
        self.whitened.run(&self.covariance, &self.c, &observation.innovation, 0.0);
        g_t.fill_with(|j, i| self.share * self.whitened.w_row(i)[j]);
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
        let (sensed, g_t) = match tuning.sensed_weight {
            None => (None, check::matrix("G", weight, weight.len(), size)?.transposed()),
            Some(share) => {
                ensure!((0.0..=1.0).contains(&share), "fraction must be 0 to 1; got {share}");
                let sensed = SensedWeight {
                    share,
                    c: Padded::zeros(sensors, size),
                    cw: Padded::zeros(sensors, size),
                    covariance: Padded::zeros(sensors, sensors),
                    whitened: Elimination::new(sensors, size),
                };
                (Some(sensed), Padded::zeros(size, sensors))
            }
        };
        Ok(Self { sensed, inflation: Inflation::new(g_t), surface })
    }
}

/// `Q ← (Q⁻¹ - G'G)⁻¹`
struct Inflation {
    g_t: Padded,
    identity: Padded,
    gq: Padded,
    margin: Padded,
    elimination: Elimination,
    inflated: Padded,
    /// NaN for each row that is left out.
    marks: Vec<f64>,
}

impl Inflation {
    fn new(g_t: Padded) -> Self {
        let (size, rows) = g_t.shape();
        Self {
            g_t,
            identity: Padded::identity(rows),
            gq: Padded::zeros(rows, size),
            margin: Padded::zeros(rows, rows),
            elimination: Elimination::new(rows, size),
            inflated: Padded::zeros(size, size),
            marks: vec![0.0; rows],
        }
    }

    /// Says whether every row had more than the least margin.
    #[inline]
    fn apply(&mut self, q: &mut Padded, least_margin: f64) -> bool {
        product(self.gq.view_mut(), Start::Zero, self.g_t.factor().t(), q.view());
        let identity = Start::SubtractFrom(self.identity.view());
        product(self.margin.view_mut(), identity, self.gq.factor(), self.g_t.view());
        self.marks.fill(0.0);
        let mut checked = 0;
        loop {
            self.elimination.run(&self.margin, &self.gq, &self.marks, 0.0);
            let is_narrow = |&i: &usize| self.elimination.upper(i, i).powi(2) <= least_margin;
            let Some(row) = (checked..self.marks.len()).find(is_narrow) else { break };
            (self.marks[row], checked) = (f64::NAN, row + 1);
        }
        let u = self.elimination.w();
        product(self.inflated.view_mut(), Start::AddTo(q.view()), u.factor(q.shape().0).t(), u);
        std::mem::swap(q, &mut self.inflated);
        checked == 0
    }
}

impl Algorithm for HInfinity {
    #[inline]
    fn step(&mut self, stages: &mut Stages, step: Step, state: &mut FilterState) -> Result<()> {
        match &mut self.surface {
            None => stages.predict(step, &mut state.belief)?,
            Some(surface) => stages.predict_in_substeps(step, &mut state.belief, |belief, _| {
                surface.confine(belief)
            })?,
        }
        stages.observe(step, state)?;
        let is_whole = if let Some(sensed) = &mut self.sensed {
            sensed.write(stages, &mut self.inflation.g_t);
            self.inflation.apply(&mut state.belief.p, SENSED_MARGIN)
                && !stages.observation.innovation.iter().any(|residual| residual.is_nan())
        } else {
            let least_margin = if stages.is_guarded() { GUARDED_MARGIN } else { 0.0 };
            let is_whole = self.inflation.apply(&mut state.belief.p, least_margin);
            state.estimate.in_range &= is_whole;
            is_whole
        };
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
