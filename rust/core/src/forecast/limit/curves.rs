//! The curves that wear may have followed. Each goes from 0 to 1 over the history, which lasts 1.

/// Even wear, of which a share is replaced by wear that bends.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    share: f64,
    bend: Bend,
}

#[derive(Clone, Copy, Debug)]
enum Bend {
    /// The wear goes as `t` to this power.
    Power(f64),
    /// Its rate goes as `exp(growth t)`.
    Growth(f64),
}

use Bend::{Growth, Power};

/// Bends, the shares that each is tried with, and the prior chance of the whole family.
const FAMILIES: [(&[Bend], &[f64], f64); 6] = [
    (&[Power(1.0)], &[1.0], 0.35),
    // Wear that settles.
    (&[Growth(-2.0), Growth(-5.0), Growth(-15.0)], &[0.25, 0.5, 0.75], 0.2),
    (&[Power(0.5), Power(0.7)], &[1.0], 0.1),
    // Wear that speeds up, from the start or only lately.
    (&[Power(1.5), Power(2.0), Power(2.5), Power(3.0), Power(4.0)], &[1.0], 0.15),
    (&[Growth(1.0), Growth(2.0), Growth(3.0), Growth(4.5)], &[0.5, 1.0], 0.15),
    (&[Growth(8.0), Growth(20.0)], &[0.2, 0.5, 0.9], 0.05),
];

/// Each curve with its prior chance.
pub fn all() -> impl Iterator<Item = (Curve, f64)> {
    FAMILIES.into_iter().flat_map(|(bends, shares, chance)| {
        let each = chance / (bends.len() * shares.len()) as f64;
        let with_shares =
            move |&bend| shares.iter().map(move |&share| (Curve { share, bend }, each));
        bends.iter().flat_map(with_shares)
    })
}

impl Curve {
    pub fn at(self, t: f64) -> f64 {
        let bent = match self.bend {
            Power(power) => t.max(0.0).powf(power),
            Growth(growth) => (growth * t).exp_m1() / growth.exp_m1(),
        };
        (1.0 - self.share) * t + self.share * bent
    }

    /// The wear still to come by `1 + t`. Exponential growth only keeps its present acceleration,
    /// since it would make much of a slight bend.
    pub fn ahead(self, t: f64) -> f64 {
        match self.bend {
            Growth(growth) if growth > 0.0 => {
                let rate = self.share * growth / -(-growth).exp_m1();
                (1.0 - self.share + rate) * t + rate * growth * t * t / 2.0
            }
            _ => self.at(1.0 + t) - 1.0,
        }
    }
}
