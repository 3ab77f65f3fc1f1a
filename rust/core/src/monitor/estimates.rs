//! What the tracker says of the engine and its sensors.

use super::inference::{Role, sum_along};
use super::tracker::Tracker;
use crate::estimator::{Estimate, SensorStatus};
use crate::linalg::write_difference;

/// Sensors fail one at a time. When more than this many disagree, or most, the model is wrong.
const MOST_FAULTY: usize = 2;

/// Writes the mixture's health, and its standard reading.
pub fn write_health(Tracker { model, memory, .. }: &mut Tracker, estimate: &mut Estimate) {
    let posterior = &mut memory.posterior;
    for i in 0..model.health() {
        (estimate.x[i], estimate.sd[i]) = (posterior.mixture().x[i], posterior.mixture().sd(i));
    }
    if !model.standard_reading.is_empty() {
        estimate.findings.standard_reading = posterior.along(&model.standard_reading);
    }
}

/// Writes what became of the last sample's readings.
pub fn write_sensors(tracker: &mut Tracker, estimate: &mut Estimate) {
    let Tracker { model, memory, observation, arrived, reference, innovation, workspace, .. } =
        tracker;
    let mixture = memory.posterior.mixture();
    estimate.residual.copy_from_slice(&arrived.residual);
    estimate.in_range = arrived.in_range;
    let leader = memory.inquiry.leader(&memory.posterior.bank, &model.causes);
    for j in 0..model.sensors() {
        let (role, lasting) =
            (innovation.role(j), memory.lasting_fault(model, j, leader.map(|l| l.cause)));
        estimate.status[j] = memory.watches.status(j, role, arrived.status[j], lasting);
        estimate.fault[j] = match estimate.status[j] {
            SensorStatus::Bias | SensorStatus::Drift => mixture.x[model.blocks.offsets.offset(j)],
            _ if role == Role::Used || estimate.residual[j].is_nan() => 0.0,
            _ => estimate.residual[j],
        };
    }

    let (findings, change) = (&mut estimate.findings, &mut workspace[..model.health()]);
    write_difference(change, &mixture.x, reference);
    observation.c_t().write_product(&observation.answer.y, change, &mut findings.levels);
    for (level, own) in findings.levels.iter_mut().zip(&model.phases[observation.answer.phase].own)
    {
        *level += sum_along(own, &mixture.x);
    }
    let disagreeing = (0..model.sensors()).filter(|&j| memory.watches.disagrees(j, model.noise[j]));
    findings.poor_fit = disagreeing.count() > (model.sensors() / 2).clamp(1, MOST_FAULTY)
        || memory.is_implausible(model);
}

/// Writes the unmeasured outputs at the estimate's health, and their spread.
pub fn write_outputs(Tracker { memory, observation, .. }: &Tracker, estimate: &mut Estimate) {
    let p = &memory.posterior.mixture().p;
    observation.write_outputs(&estimate.x, &mut estimate.z);
    observation.answer.write_output_sd(|i, k| p[(i, k)], &mut estimate.z_sd);
}
