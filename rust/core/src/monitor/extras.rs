//! What only the monitor has: the rates of wear, and the open event, as a diagnosis and as outputs.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::inference::{Candidate, sum_along};
use super::model::StateModel;
use super::model::causes::{Cause, Location};
use super::policy::{CLEAR, Memory, Reporting};
use crate::Variable;
use crate::events::{Diagnosis, MOST_CANDIDATES};

/// A runner-up at least this probable cannot be told apart from the likeliest cause.
const AMBIGUOUS: f64 = 1.0 / MOST_CANDIDATES as f64;
/// The labels of the `event` output that come before the causes.
const NO_CAUSE: [&str; 2] = ["none", "dismissed"];
/// The outputs that come before the jumps, the rates and the modules' probabilities.
const SUMMARY: usize = 6;

/// The open event, as the bank has it.
pub struct Assessment {
    parameters: Vec<Arc<str>>,
    modules: Vec<Arc<str>>,
    /// The module of each cause that is in one.
    module_of: Vec<Option<usize>>,
    /// The likeliest cause, if an event is reported, and the next.
    leader: Option<Candidate>,
    rival: Option<Candidate>,
    /// The change of each health parameter by the leader, and each module's probability.
    jumps: Vec<f64>,
    probabilities: Vec<f64>,
}

impl Assessment {
    pub fn new(model: &StateModel) -> Self {
        let modules: Vec<Arc<str>> =
            model.wear.modules().iter().map(|(name, _)| (*name).into()).collect();
        let module_of = |cause: &Cause| {
            modules
                .iter()
                .position(|name| cause.location == Location::GasPath && *name == cause.subject)
        };
        Self {
            parameters: model.wear.parameters.iter().map(|p| p.name.as_str().into()).collect(),
            module_of: model.causes.iter().map(module_of).collect(),
            leader: None,
            rival: None,
            jumps: vec![0.0; model.health()],
            probabilities: vec![0.0; modules.len()],
            modules,
        }
    }

    pub fn update(&mut self, model: &StateModel, Memory { posterior, inquiry, ages, .. }: &Memory) {
        let bank = &posterior.bank;
        self.jumps.fill(0.0);
        self.probabilities.fill(0.0);
        (self.leader, self.rival) =
            (inquiry.leader(bank, &model.causes).filter(|_| inquiry.is_reported()), None);
        let Some(leader) = self.leader else { return };
        let rival = bank.likeliest(|cause| cause != leader.cause);
        self.rival = rival.filter(|rival| rival.probability > 1.0 - CLEAR);

        for (&index, size) in model.causes[leader.cause].jump.indices.iter().zip(bank.size(leader))
        {
            for (i, jump) in self.jumps.iter_mut().enumerate() {
                *jump +=
                    size * model.blocks.trends.effect(index, i, ages.engine - leader.onset.age);
            }
        }
        for (module, probability) in self.module_of.iter().zip(bank.probabilities()) {
            module.iter().for_each(|&module| self.probabilities[module] += probability);
        }
    }

    pub fn diagnosis(&self, causes: &[Cause]) -> Option<Diagnosis> {
        let leader = self.leader?;
        let Cause { kind, subject, location, .. } = &causes[leader.cause];
        let jumps =
            self.parameters.iter().zip(&self.jumps).filter(|_| *location == Location::GasPath);
        let largest = jumps.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let rival = self.rival.filter(|rival| rival.probability >= AMBIGUOUS);
        Some(Diagnosis {
            onset: leader.onset.time,
            kind: *kind,
            subject: subject.clone(),
            parameter: largest.map_or(subject, |(name, _)| name).clone(),
            size: largest.map(|(_, size)| *size),
            probability: Some(leader.probability),
            alternative: rival.map(|rival| (causes[rival.cause].label.clone(), rival.probability)),
            candidates: self.candidates(causes),
        })
    }

    /// The modules, and the two likeliest causes if they are in none, that cannot be told apart.
    fn candidates(&self, causes: &[Cause]) -> ArrayVec<Arc<str>, MOST_CANDIDATES> {
        let others =
            self.leader.iter().chain(&self.rival).filter(|c| self.module_of[c.cause].is_none());
        let all = self.modules.iter().zip(&self.probabilities);
        let all = all.chain(others.map(|other| (&causes[other.cause].label, &other.probability)));
        let mut likely: ArrayVec<_, MOST_CANDIDATES> = all
            .filter(|(_, probability)| **probability >= AMBIGUOUS)
            .take(MOST_CANDIDATES)
            .collect();
        likely.sort_unstable_by(|a, b| b.1.total_cmp(a.1));
        likely.iter().filter(|_| likely.len() > 1).map(|(name, _)| Arc::clone(name)).collect()
    }

    /// In the order in which [`write`](Self::write) writes them.
    pub fn variables(&self, causes: &[Cause]) -> Vec<Variable> {
        let labels: Vec<_> = NO_CAUSE.into_iter().chain(causes.iter().map(|c| &*c.label)).collect();
        let plain = |name: &str, description: &str| Variable::new(name, "", description, 0.0);
        let mut variables = vec![
            Variable::coded("event", "The likeliest cause of the open event", &labels),
            plain("event_number", "How many events have opened"),
            plain("event_age", "Samples since the open event's likeliest onset"),
            plain("event_probability", "Probability of the likeliest cause"),
            Variable::coded("event_rival", "The next likeliest cause", &labels),
            plain("event_rival_probability", "Probability of the next likeliest cause"),
        ];
        for (suffix, meaning) in
            [("jump", "Change by the likeliest cause"), ("rate", "Wear in a sample")]
        {
            for name in &self.parameters {
                variables.push(plain(&format!("{name}_{suffix}"), &format!("{meaning} of {name}")));
            }
        }
        for module in &self.modules {
            let description = format!("Probability that the open event is in the {module}");
            variables.push(plain(&format!("{module}_probability"), &description));
        }
        variables
    }

    pub fn write(
        &self,
        model: &StateModel,
        memory: &Memory,
        reporting: &Reporting,
        values: &mut [f64],
    ) {
        let numbers = |candidate: Candidate| {
            let age = memory.step - candidate.onset.step;
            ((NO_CAUSE.len() + candidate.cause) as f64, age as f64, candidate.probability)
        };
        let (code, age, probability) =
            self.leader.map_or((reporting.is_dismissed.into(), 0.0, 0.0), numbers);
        let (rival, _, rival_probability) = self.rival.map(numbers).unwrap_or_default();
        let summary: [_; SUMMARY] =
            [code, reporting.number.into(), age, probability, rival, rival_probability];
        let n = self.jumps.len();
        values[..SUMMARY].copy_from_slice(&summary);
        values[SUMMARY..][..n].copy_from_slice(&self.jumps);
        write_rates(model, &memory.posterior.mixture().x, values);
        values[SUMMARY + 2 * n..].copy_from_slice(&self.probabilities);
    }
}

/// Writes the rates of wear in this state into their place among the outputs.
pub fn write_rates(model: &StateModel, state: &[f64], values: &mut [f64]) {
    for (i, rate) in values[SUMMARY + model.health()..][..model.health()].iter_mut().enumerate() {
        *rate = sum_along(&model.blocks.wear_rate(i), state) / model.settings.life;
    }
}
