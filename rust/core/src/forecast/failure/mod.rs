//! Forecasts to failure, learned from engines whose lives have ended.
//!
//! A [`gauge`] turns each row into wear. An [`expert`] says how likely an engine's wear so far is,
//! for each life that it might have. The fleet's [`lives`] are the prior, and a [`trial`] on the
//! failed engines weighs the experts' answers.

mod calibration;
mod expert;
mod gauge;
mod lives;
mod modes;
mod shape;
mod track;
mod trial;

use serde::{Deserialize, Serialize};

use self::expert::Expert;
use self::gauge::Gauge;
use self::lives::{Evidence, Lives};
use self::track::Bin;
use self::trial::Trust;
use super::statistics::{Matrix, quantile};
use super::{FEW_ROWS, Forecast, Life, Status};
use crate::{Error, Result, ensure};

const FEWEST_FAILURES: usize = 3;
/// With fewer whole histories than this, only age is used.
const FEWEST_EXAMPLES: usize = 5;
/// Of a history so far, and of a whole life.
const BINS: usize = 24;
const EXAMPLE_BINS: usize = 40;
/// A sample of this many engines in service stands for all of them.
const MOST_CENSORED: usize = 200;
/// How many ages are tried for an engine that maintenance has made younger.
const SETBACKS: usize = 12;
/// An engine is unlike the fleet if it fits this many times worse than nearly all of it.
const UNLIKE: f64 = 3.0;
/// The weight that age alone gets as the fit goes from there to ever worse.
const FALLBACK: f64 = 0.8;

/// One engine's flights in order. Conditions and sensors have a column for each; NaN is missing.
#[derive(Clone, Debug)]
pub struct Record {
    ages: Vec<f64>,
    conditions: Matrix,
    sensors: Matrix,
    restart: usize,
}

impl Record {
    /// `ages` are flights since new. `restart` is the first row after the latest maintenance that
    /// undid wear, or 0.
    pub fn new(
        ages: Vec<f64>,
        conditions: Matrix,
        sensors: Matrix,
        restart: usize,
    ) -> Result<Self> {
        ensure!(
            restart < ages.len() && [conditions.ncols(), sensors.ncols()] == [ages.len(); 2],
            "an engine needs at least one row, and an age for each"
        );
        ensure!(
            ages[0] > 0.0 && ages.is_sorted() && ages[ages.len() - 1] < 1e9,
            "an engine's age in flights must be above 0 and below a billion, and never fall"
        );
        Ok(Self { ages, conditions, sensors, restart })
    }

    fn age(&self) -> f64 {
        self.ages[self.ages.len() - 1]
    }

    fn sizes(&self) -> [usize; 2] {
        [self.conditions.nrows(), self.sensors.nrows()]
    }

    /// The age, conditions and sensors of each row since the restart.
    fn rows(&self) -> impl Iterator<Item = (f64, &[f64], &[f64])> {
        fn column(matrix: &Matrix, j: usize) -> &[f64] {
            &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
        }
        let row = |j: usize| (self.ages[j], column(&self.conditions, j), column(&self.sensors, j));
        (self.restart..self.ages.len()).map(row)
    }
}

/// A failed engine's wear.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Example {
    life: f64,
    bins: Vec<Bin>,
}

impl Example {
    /// Whether its rows span most of its life.
    fn is_whole(&self) -> bool {
        self.bins.len() >= FEW_ROWS
            && self.bins[self.bins.len() - 1].age - self.bins[0].age > 0.7 * self.life
    }
}

/// All that was learned, as a file holds it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lessons {
    /// How many conditions and sensors a row has.
    sizes: [usize; 2],
    gauge: Gauge,
    examples: Vec<Example>,
    trust: Trust,
    usual_misfit: f64,
    lives: Lives,
}

/// Forecasts the flights to failure.
pub struct Forecaster {
    lessons: Lessons,
    experts: Vec<Expert>,
}

/// What each expert, and last age alone, makes of one engine.
struct Opinions {
    evidence: Vec<(f64, Vec<Evidence>)>,
    sharpness: f64,
    status: Status,
}

impl Opinions {
    fn pool(&self, lives: &Lives) -> Vec<f64> {
        let heard = self.evidence.iter().filter(|(weight, _)| *weight > 0.0);
        let chances: Vec<_> = heard.map(|(weight, own)| (*weight, lives.posterior(own))).collect();
        trial::pool(chances.iter().map(|(weight, own)| (*weight, own.as_slice())), self.sharpness)
    }
}

impl Forecaster {
    /// Learns from engines whose last row ended their life, and from those still in service.
    /// `within` has the conditions that tell regimes apart, each with a distance.
    pub fn learn(
        failed: &[Record],
        in_service: &[Record],
        within: &[(usize, f64)],
    ) -> Result<Self> {
        ensure!(
            failed.len() >= FEWEST_FAILURES,
            "learning takes at least {FEWEST_FAILURES} engines whose lives have ended; got {}",
            failed.len()
        );
        let sizes = failed[0].sizes();
        ensure!(
            failed.iter().all(|record| record.sizes() == sizes)
                && within.iter().all(|&(index, distance)| index < sizes[0] && distance > 0.0),
            "all engines need the same columns, and regimes are set by conditions among them"
        );
        let gauge = calibration::calibrate(failed, within)?;
        let (mut examples, mut tracks) = (Vec::new(), Vec::new());
        for record in failed {
            let track = gauge.track(record)?;
            let example =
                Example { life: record.age(), bins: track.bins(record.age(), EXAMPLE_BINS)? };
            if example.is_whole() {
                examples.push(example);
                tracks.push(track);
            }
        }
        let trust = match examples.len() >= FEWEST_EXAMPLES {
            true => trial::hold(&examples, &tracks)?,
            false => Trust::default(),
        };
        let usual_misfit = quantile(tracks.iter().map(|track| track.misfit), 0.98);
        let ended: Vec<f64> = failed.iter().map(Record::age).collect();
        let lives = Lives::new(&ended, in_service.iter().map(Record::age).fold(0.0, f64::max));
        let mut new = Self::recall(Lessons { sizes, gauge, examples, trust, usual_misfit, lives })?;

        let stride = in_service.len().div_ceil(MOST_CENSORED).max(1);
        let sample = || in_service.iter().step_by(stride);
        let opinions = sample().map(|record| new.consult(record)).collect::<Result<Vec<_>>>()?;
        let ages: Vec<f64> = sample().map(Record::age).collect();
        let forecast = |lives: &Lives, engine: usize| opinions[engine].pool(lives);
        new.lessons.lives = new.lessons.lives.with_censored(&ended, &ages, stride as f64, forecast);
        Ok(new)
    }

    /// From what was learned before.
    pub fn recall(lessons: Lessons) -> Result<Self> {
        let Lessons { sizes, gauge, examples, trust, lives, .. } = &lessons;
        gauge.check(sizes[0], sizes[1])?;
        lives.check()?;
        let k = gauge.directions();
        let fits = |bin: &Bin| bin.wear.shape() == (k, 1) && bin.precision.shape() == (k, k);
        ensure!(
            examples.iter().all(|example| example.is_whole() && example.bins.iter().all(fits))
                && (0.1..10.0).contains(&trust.sharpness)
                && trust.experts.iter().all(|(design, _)| design.fits(k))
                && (trust.experts.is_empty() || examples.len() >= FEWEST_EXAMPLES),
            "the sizes of its failed engines disagree"
        );
        let experts = trust.experts.iter().map(|&(design, _)| Expert::learn(design, examples));
        Ok(Self { experts: experts.collect::<Result<_>>()?, lessons })
    }

    /// What was learned.
    pub fn lessons(&self) -> &Lessons {
        &self.lessons
    }

    /// Whether forecasts use the readings, and not age alone.
    pub fn sees_wear(&self) -> bool {
        self.lessons.trust.experts.iter().any(|&(_, weight)| weight > 0.0)
    }

    /// The flights left after the record's last row.
    pub fn forecast(&self, record: &Record) -> Result<Forecast> {
        let opinions = self.consult(record)?;
        let chances = opinions.pool(&self.lessons.lives);
        if !chances.iter().all(|chance| chance.is_finite()) {
            return Err(Error::Numerical(
                "what was learned gives this engine no life at all".into(),
            ));
        }
        Ok(Forecast { life: Life::from_cells(&chances), status: opinions.status })
    }

    /// The flights left of any engine of this age.
    pub fn by_age(&self, age: f64) -> Life {
        let lives = &self.lessons.lives;
        let nothing = Evidence { age, ln_likelihoods: vec![0.0; lives.cells(age)] };
        Life::from_cells(&lives.posterior(&[nothing]))
    }

    fn consult(&self, record: &Record) -> Result<Opinions> {
        let Lessons { sizes, gauge, trust, usual_misfit, lives, .. } = &self.lessons;
        ensure!(record.sizes() == *sizes, "the engine has other columns than those learned from");
        let (age, track) = (record.age(), gauge.track(record)?);
        let bins = track.bins(age, BINS)?;
        // Maintenance has made the engine anything from no younger to new. Its readings say which.
        let before = record.restart.checked_sub(1).map_or(0.0, |row| record.ages[row]);
        let before = before.min(record.ages[record.restart] - 0.5).max(0.0);
        let tries = if before > 0.0 { SETBACKS } else { 1 };
        let setbacks = || (0..tries).map(|i| before * i as f64 / (SETBACKS - 1) as f64);
        let cells = lives.cells(age).max(lives.cells(age - before));

        let (mut evidence, mut chi_square) = (Vec::new(), 0.0);
        for (expert, &(_, weight)) in
            self.experts.iter().zip(&trust.experts).filter(|_| !bins.is_empty())
        {
            let weighed = setbacks().map(|setback| expert.weigh(&bins, age, setback, cells));
            let (own, fits): (Vec<_>, Vec<_>) = weighed.collect::<Result<_>>()?;
            if evidence.is_empty() {
                chi_square = fits.into_iter().fold(f64::INFINITY, f64::min);
            }
            evidence.push((weight, own));
        }
        let (rows, used) = (record.rows().count(), track.points.len());
        let oddness = match 2 * used < rows {
            true => f64::INFINITY,
            false => f64::max(
                track.misfit / usual_misfit.max(1.0),
                chi_square / trust.usual_chi_square.max(1.0),
            ),
        };
        let is_odd = oddness > UNLIKE;
        let status = match is_odd {
            true if rows >= FEW_ROWS => Status::UnlikeFleet,
            _ if used < FEW_ROWS => Status::ShortHistory,
            _ => Status::Ok,
        };
        if is_odd {
            evidence
                .iter_mut()
                .for_each(|(weight, _)| *weight *= 1.0 - FALLBACK * (1.0 - UNLIKE / oddness));
        }
        let rest = 1.0 - evidence.iter().map(|(weight, _)| weight).sum::<f64>();
        let nothing = |setback| Evidence { age: age - setback, ln_likelihoods: vec![0.0; cells] };
        evidence.push((rest, setbacks().map(nothing).collect()));
        // The trial cut whole histories of ordinary engines, and vouches for no others.
        let is_tried = status == Status::Ok && tries == 1;
        let sharpness = if is_tried { trust.sharpness } else { trust.sharpness.min(1.0) };
        Ok(Opinions { evidence, sharpness, status })
    }
}
