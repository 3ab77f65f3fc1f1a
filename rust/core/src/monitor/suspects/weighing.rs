//! The way of the suspects through a step. Most of the monitor's arithmetic is here.

use std::f64::consts::{PI, TAU};

use super::sizes::Evidence;
use super::strips::STRIP;
use super::{Members, ONSETS, Onset, Room, Suspects};
use crate::linalg::{Four, Rule, logarithms, picked_product, vectorised};
use crate::monitor::causes::Cause;
use crate::monitor::gain::Gain;
use crate::monitor::live::{Live, joined};
use crate::monitor::readings::{Readings, Role};
use crate::monitor::transition::Transition;

/// The scale of a spike's Cauchy distribution, in standard deviations of the noise.
const SPIKE_SCALE: f64 = 10.0;

impl Suspects {
    /// Takes them through a step in which no reading counts.
    pub fn advance(&mut self, transition: &Transition) {
        self.onsets.pass(transition.time);
        self.errors.0.iter_mut().for_each(|strip| transition.apply_to_columns(strip));
    }

    /// Lets this time pass, then starts a suspect for each cause that has `priors`: odds and a
    /// scale. It takes the place of that cause's weakest one. Their errors follow in `carry`.
    pub fn raise(
        &mut self,
        causes: &[Cause],
        time: f64,
        priors: impl Iterator<Item = Option<(f64, f64)>>,
        Room { raised, .. }: &mut Room,
    ) {
        vectorised(
            #[inline(always)]
            || self.onsets.pass(time),
        );
        raised.clear();
        for (index, (cause, prior)) in causes.iter().zip(priors).enumerate() {
            let Some((odds, scale)) = prior else { continue };
            let suspect = self.odds.weakest(index, self.kept[index]);
            self.odds.log[suspect] = odds.ln();
            self.onsets.set(suspect, Onset { age: 0.0, steps: 0, scale });
            let covariance = cause.covariance.as_slice().iter().map(|c| c * scale * scale);
            self.sizes[index].set(suspect % ONSETS, cause.mean.as_slice(), covariance);
            self.columns(suspect)
                .zip(&cause.indices)
                .for_each(|(column, &i)| raised.push((column, i)));
        }
    }

    /// Starts a suspect for each cause, with its odds and its scale, between two steps.
    pub fn impose(&mut self, causes: &[Cause], priors: &[(f64, f64)], room: &mut Room) {
        self.raise(causes, 0.0, priors.iter().copied().map(Some), room);
        let all = 0..self.errors.rows();
        room.raised.iter().for_each(|&jump| self.errors.set_jump(jump, std::slice::from_ref(&all)));
    }

    /// Takes their errors through the step in time, then through the filter's last update. With
    /// the whitener `W` and the update's `U = W H P`, their signatures are `G = W H E`, and
    /// `E ← E - U'G`.
    pub fn carry(
        &mut self,
        transition: &Transition,
        live: &Live,
        (readings, gain): (&Readings, &Gain),
        room: &mut Room,
    ) {
        let Room { strips, raised, signatures, seen, .. } = room;
        let mut raised = raised.iter().copied().peekable();
        let (present, in_use) = (readings.present(), readings.in_use());
        let (wh, u) = (readings.whitened_sensitivity(), gain.u());
        for (k, Members { suspects, blamed: own, columns, are_short, seen: usual }) in
            strips.iter().enumerate()
        {
            let jumps = std::iter::from_fn(|| raised.next_if(|(column, _)| column / STRIP == k));
            // The columns of a suspect that has been dropped are not read until it is raised again.
            if !self.odds.any_stands(suspects.clone()) {
                jumps.for_each(drop);
                continue;
            }
            // The filter never moves a sound sensor's offset or slope, so they are zero but in
            // the columns of that sensor's own suspects.
            let drifting = joined(live.drifting(), own.clone());
            transition.apply_to_sparse_columns(&mut self.errors.0[k], drifting);
            let rows = live.rows_with(own.clone());
            jumps.for_each(|jump| self.errors.set_jump(jump, &rows));
            let seen = live.seen_with(own.clone(), seen).unwrap_or(usual);

            let (e, keep) = (&mut self.errors.0[k], !are_short || present.len() > in_use.len());
            signatures.write(k, keep, readings, |g| {
                let (out, from) =
                    (g.view_mut().columns(0..*columns), e.view().columns(0..*columns));
                picked_product((out, present), Rule::Replace, wh, (from, seen));
                let (out, from) =
                    (e.view_mut().columns(0..*columns), g.view().columns(0..*columns));
                picked_product((out, live.all()), Rule::Subtract, u, (from, in_use));
            });
        }
    }

    /// Lets the readings change each one's size and odds. A reading that was held out is either a
    /// spike, with that sensor's `spike_rate`, or the suspect's doing.
    pub fn weigh(
        &mut self,
        readings: &Readings,
        spike_rate: impl Fn(usize) -> f64,
        room: &mut Room,
    ) {
        let Room { signatures, regressor, gains, shrinks, .. } = room;
        vectorised(
            #[inline(always)]
            || {
                let evidence = gains.iter_mut().zip(&mut *shrinks);
                for ((sizes, stands), (gains, shrinks)) in
                    self.sizes.iter_mut().zip(self.odds.standing()).zip(evidence)
                {
                    let Evidence { gain, shrink } = match stands {
                        true => sizes.learn(signatures, readings, regressor),
                        false => Evidence { gain: Four::ZERO, shrink: Four::ONE },
                    };
                    (*gains, *shrinks) = (gain.0, shrink.0);
                }
                logarithms(shrinks.as_flattened_mut());
                let evidence = gains.as_flattened().iter().zip(shrinks.as_flattened());
                self.odds.weigh(evidence.map(|(gain, log)| 0.5 * (gain - log)));
            },
        );
        for j in readings.with_role(Role::HeldOut) {
            self.weigh_held_out(readings, j, spike_rate(j), room);
        }
    }

    fn weigh_held_out(&mut self, readings: &Readings, reading: usize, rate: f64, room: &mut Room) {
        let white = readings.white()[reading];
        let spike = rate / (PI * SPIKE_SCALE * (1.0 + (white / SPIKE_SCALE).powi(2)));
        let sound = |error: f64, variance: f64| {
            (1.0 - rate) * (-0.5 * error * error / variance).exp() / (TAU * variance).sqrt()
        };
        let nothing = spike + sound(white, 1.0);
        for (sizes, log_odds) in self.sizes.iter_mut().zip(self.odds.log.chunks_exact_mut(ONSETS)) {
            if !log_odds.iter().any(|log| log.is_finite()) {
                continue;
            }
            let (error, variance) =
                sizes.predict(&room.signatures, readings, reading, &mut room.regressor);
            let mut weight = Four::ZERO;
            for (onset, log_odds) in
                log_odds.iter_mut().enumerate().filter(|(_, log)| log.is_finite())
            {
                let explained = sound(error.0[onset], variance.0[onset]);
                *log_odds += ((spike + explained) / nothing).ln();
                weight.0[onset] = f64::from(explained > spike) / variance.0[onset];
            }
            sizes.absorb(error, weight, &room.regressor);
        }
    }
}
