//! Borguet and Léonard's robust update: Huber's loss and the constraints in one QP.
//!
//! Their (14) minimises over the step in `x` and the sensor faults `b`. In its dual each reading
//! is an equality `C Δx + ε = r` whose multiplier is capped at `Δ / σ`; what a capped row leaves
//! unexplained is its fault. Constraints are further rows of the same problem.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use super::constraints::{Previous, greater, lesser};
use super::correction::Corrector;
use super::projection::{check, soften};
use super::{Belief, Observation, Projector};
use crate::estimator::{Estimate, SensorStatus};
use crate::linalg::{LANES, Padded, Start, product, upper_product};
use crate::qp::{ActiveSet, Reuse, Row, Side};
use crate::{Result, ensure};

/// A reading this many standard deviations off is reported as a spike.
const SPIKE: f64 = 4.0;

/// The settings of the robust update.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HuberSettings {
    /// Where the loss turns from square to linear, in standard deviations.
    pub threshold: f64,
    /// As in the paper's Algorithm 2, whether a discounted reading still shrinks the covariance.
    pub outliers_inform: bool,
    /// The most sensors that may be left out for a lasting offset; 0 turns that off.
    pub max_isolated: usize,
    /// The mean offset that has a sensor left out, in standard deviations. Half of it readmits.
    pub isolation_threshold: f64,
    /// The number of samples over which that mean is taken.
    pub isolation_window: f64,
}

/// What is remembered of one sensor. Between two lanes that disagree Huber's loss is flat, so
/// without this memory a lasting bias pulls the estimate along.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SensorRecord {
    mean_offset: f64,
    isolated: bool,
}

#[derive(Clone, Debug)]
pub struct Huber {
    settings: HuberSettings,
    set: ActiveSet,
    /// The row at which the constraints begin: a whole vector on, so that blocks can be copied.
    first_limit: usize,
    /// `T P`, for the rows `T = [C; I; D]`.
    moves: Padded,
    gram: Padded,
    /// Zero for each reading that shrinks the covariance, NaN for the others.
    informative: Vec<f64>,
}

impl Huber {
    /// `joined` holds the constraints that are solved in the same QP.
    pub fn new(
        settings: &HuberSettings,
        size: usize,
        sensors: usize,
        joined: Option<&Projector>,
    ) -> Result<Self> {
        let HuberSettings { threshold, isolation_threshold, isolation_window, .. } = *settings;
        ensure!(threshold > 0.0, "the Huber threshold must be above 0; got {threshold}");
        ensure!(isolation_threshold > 0.0, "isolation_threshold must be above 0");
        ensure!(isolation_window >= 1.0, "isolation_window must be at least 1 sample");
        let first_limit = sensors.next_multiple_of(LANES);
        let count = joined.map_or(sensors, |projector| first_limit + projector.limits.count());
        Ok(Self {
            settings: settings.clone(),
            set: ActiveSet::new(count),
            first_limit,
            moves: Padded::zeros(count, size),
            gram: Padded::zeros(count, count),
            informative: vec![0.0; sensors],
        })
    }

    pub fn without_constraints(&self) -> Result<Self> {
        Self::new(&self.settings, self.moves.shape().1, self.informative.len(), None)
    }

    /// Updates the belief, and the estimate's `fault` and `status`.
    pub fn apply(
        &mut self,
        belief: &mut Belief,
        observation: &Observation,
        corrector: &mut Corrector,
        joined: Option<(&Projector, Previous)>,
        records: &mut [SensorRecord],
        estimate: &mut Estimate,
    ) -> Result<()> {
        self.set_up_gram(&belief.p, observation, joined.map(|(projector, _)| projector));
        self.set_up_readings(observation, records);
        if let Some((projector, previous)) = joined {
            self.set_up_constraints(&belief.x, projector, previous);
        }
        check(self.set.solve(&self.gram, Reuse::Nothing, self.set.ample_iterations()))?;
        self.judge_sensors(observation, records, estimate);

        // Algorithm 2's sums of information are, by the inversion lemma, Kalman's covariance.
        corrector.apply(belief, observation, &self.informative)?;
        self.moves.add_product_to(self.set.multipliers(), &mut belief.x);
        if let Some((projector, _)) = joined
            && projector.constraints.softness == 0.0
        {
            projector.limits.clamp(&mut belief.x, &self.set.rows[self.first_limit..]);
        }
        Ok(())
    }

    /// `T P T'`, with `R` added for the readings.
    fn set_up_gram(&mut self, p: &Padded, observation: &Observation, joined: Option<&Projector>) {
        let Self { moves, gram, first_limit, .. } = self;
        let (c_t, r) = (observation.c_t(), &observation.r);
        let (size, sensors) = c_t.shape();
        let (readings, limits) = (0..sensors, *first_limit..gram.shape().0);
        product(moves.view_mut().rows(readings.clone()), Start::Zero, c_t.factor().t(), p.view());
        let corner = gram.view_mut().rows(readings.clone()).columns(readings.clone());
        upper_product(
            corner,
            Start::AddTo(r.view()),
            moves.factor().rows(readings.clone()),
            c_t.view(),
        );
        let Some(Projector { limits: given, .. }) = joined else {
            return gram.mirror_rows(sensors);
        };

        let (rows_t, general) = (&given.rows_t, limits.start + given.variables.len()..limits.end);
        let own = moves.view_mut().rows(limits.start..general.start);
        own.copy_from(p.view().rows(given.variables.clone()));
        if given.is_box() && limits.len() == size {
            gram.view_mut().columns(limits.clone()).copy_from(moves.view());
        } else {
            let d = rows_t.factor().t().rows(given.variables.len()..limits.len());
            product(moves.view_mut().rows(general), Start::Zero, d, p.view());
            product(gram.view_mut().columns(limits), Start::Zero, moves.factor(), rows_t.view());
        }
        gram.mirror_rows(sensors);
    }

    fn set_up_readings(&mut self, observation: &Observation, records: &[SensorRecord]) {
        let Observation { innovation, sigma, .. } = observation;
        self.set.values_mut()[..records.len()].fill(0.0);
        let ActiveSet { rows, sides, .. } = &mut self.set;
        let readings = innovation.iter().zip(sigma).zip(self.gram.diagonal()).zip(records);
        for ((row, side), (((&target, sigma), variance), record)) in
            rows.iter_mut().zip(sides).zip(readings)
        {
            let cap = self.settings.threshold / sigma;
            (*row, *side) = if target.is_nan() || record.isolated {
                (Row::FREE, Side::Inside)
            } else {
                let beyond = if target > 0.0 { Side::Below } else { Side::Above };
                let within = target.abs() <= cap * variance;
                (
                    Row { lower: target, upper: target, cap },
                    select_unpredictable(within, Side::Lower, beyond),
                )
            };
        }
    }

    fn set_up_constraints(&mut self, x: &[f64], projector: &Projector, previous: Previous) {
        let first = self.first_limit;
        projector.limits.write_bounds(Some(previous), &mut self.set.rows[first..]);
        projector.limits.write_values(x, &mut self.set.values_mut()[first..]);
        self.set.guess_sides(first);
        soften(&mut self.gram, first, projector.constraints.softness);
    }

    fn judge_sensors(
        &mut self,
        observation: &Observation,
        records: &mut [SensorRecord],
        estimate: &mut Estimate,
    ) {
        let HuberSettings { isolation_threshold: limit, isolation_window, .. } = self.settings;
        let (count, pace) = (records.len(), 1.0 / isolation_window);
        let (residuals, sigmas) = (&observation.innovation[..count], &observation.sigma[..count]);
        let (values, multipliers) = (&self.set.values()[..count], &self.set.multipliers()[..count]);
        let (sides, informative) = (&self.set.sides[..count], &mut self.informative[..count]);
        let (faults, statuses) = (&mut estimate.fault[..count], &mut estimate.status[..count]);
        for (i, record) in records.iter_mut().enumerate() {
            informative[i] = f64::NAN;
            if residuals[i].is_nan() {
                continue;
            }
            let believed = sides[i].is_working();
            if believed | (self.settings.outliers_inform & !record.isolated) {
                informative[i] = 0.0;
            }
            faults[i] = select_unpredictable(believed, faults[i], residuals[i] - values[i]);
            // The fault plus the sensor's own noise, without what it shares with other sensors.
            let offset = faults[i] / sigmas[i] + sigmas[i] * multipliers[i];
            let clipped = lesser(greater(offset, -2.0 * limit), 2.0 * limit);
            record.mean_offset += (clipped - record.mean_offset) * pace;
            if record.isolated {
                statuses[i] = SensorStatus::Bias;
                record.isolated = record.mean_offset.abs() > 0.5 * limit;
            } else if offset.abs() > SPIKE {
                statuses[i] = SensorStatus::Spike;
            }
        }
        if records.iter().filter(|record| record.isolated).count() < self.settings.max_isolated {
            let suspects =
                records.iter_mut().filter(|r| !r.isolated && r.mean_offset.abs() > limit);
            let Some(worst) =
                suspects.max_by(|a, b| a.mean_offset.abs().total_cmp(&b.mean_offset.abs()))
            else {
                return;
            };
            worst.isolated = true;
            // The other sensors' offsets were measured against an estimate that it had pulled.
            records.iter_mut().filter(|r| !r.isolated).for_each(|r| r.mean_offset = 0.0);
        }
    }
}
