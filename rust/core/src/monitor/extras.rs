//! The outputs that only the monitor has: the open event, and the rates of wear.

use super::beliefs::sum_along;
use super::causes::{Cause, Kind};
use super::memory::Memory;
use super::prior::Prior;
use super::verdict::CLEAR;
use crate::Variable;

/// The labels of the `event` output that come before the causes.
const NO_CAUSE: [&str; 2] = ["none", "dismissed"];

/// The values of [`variables`], by what they say.
struct Extras<'a> {
    summary: &'a mut [f64],
    jumps: &'a mut [f64],
    rates: &'a mut [f64],
    modules: &'a mut [f64],
}

impl<'a> Extras<'a> {
    fn of(prior: &Prior, values: &'a mut [f64]) -> Self {
        let (summary, rest) = values.split_at_mut(6);
        let (jumps, rest) = rest.split_at_mut(prior.layout.health);
        let (rates, modules) = rest.split_at_mut(prior.layout.health);
        Self { summary, jumps, rates, modules }
    }
}

pub(super) fn variables(prior: &Prior) -> Vec<Variable> {
    let causes = prior.causes.iter().map(|cause| cause.label.as_str());
    let labels: Vec<_> = NO_CAUSE.into_iter().chain(causes).collect();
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
        for name in prior.wear.parameters.iter().map(|parameter| &parameter.name) {
            variables.push(plain(&format!("{name}_{suffix}"), &format!("{meaning} of {name}")));
        }
    }
    for Cause { label, .. } in prior.causes.iter().filter(|cause| cause.kind == Kind::Fault) {
        let description = format!("Probability that the open event is in the {label}");
        variables.push(plain(&format!("{label}_probability"), &description));
    }
    variables
}

/// Writes the rates of wear in this state.
pub(super) fn write_rates(prior: &Prior, state: &[f64], values: &mut [f64]) {
    for (i, rate) in Extras::of(prior, values).rates.iter_mut().enumerate() {
        *rate = sum_along(&prior.layout.wear_rate(i), state) / prior.settings.life;
    }
}

pub(super) fn write(prior: &Prior, Memory { beliefs, event, .. }: &Memory, values: &mut [f64]) {
    values.fill(0.0);
    write_rates(prior, &beliefs.mixture().x, values);
    let Extras { summary, jumps, modules, .. } = Extras::of(prior, values);
    let [code, number, age, probability, rival_code, rival_probability] = summary else { return };
    (*code, *number) = (event.was_dismissed().into(), event.number().into());

    let (suspects, causes) = (&beliefs.suspects, &prior.causes);
    let reported = event.leader(suspects, causes).filter(|_| event.is_reported());
    let Some(leader) = reported else { return };
    let code_of = |cause: usize| (NO_CAUSE.len() + cause) as f64;
    (*code, *age) = (code_of(leader.cause), leader.onset.steps as f64);
    *probability = leader.probability;
    if let Some(rival) = suspects.likeliest(|cause| cause != leader.cause)
        && rival.probability > 1.0 - CLEAR
    {
        (*rival_code, *rival_probability) = (code_of(rival.cause), rival.probability);
    }

    let cause = &causes[leader.cause];
    let (first, factor) = match cause.kind {
        Kind::FastWear => (prior.layout.rate(0), leader.onset.age),
        _ => (0, 1.0),
    };
    for (index, size) in cause.indices.iter().zip(suspects.size(leader)) {
        // The sensors' offsets and the model's error lie beyond the health parameters.
        if let Some(jump) = jumps.get_mut(index - first) {
            *jump = factor * size;
        }
    }
    // The first causes are each module's abrupt fault and its fast wear.
    for (cause, chance) in suspects.probabilities().take(2 * modules.len()).enumerate() {
        modules[cause / 2] += chance;
    }
}
