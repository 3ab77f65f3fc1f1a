//! The Kalman update of an observation, by the cheapest route that its structure allows.

use nalgebra::DMatrix;

use super::update::CANCELLATION;
use super::{Belief, Observation, Update};
use crate::Result;
use crate::linalg::{GROUP, Independent, MAX_DOWNDATE, Padded, downdate};
use crate::model::{Jacobians, Measurement, Model};

pub struct Corrector {
    general: Update,
    collapsed: Option<Collapsed>,
    posterior: Padded,
}

impl Corrector {
    pub fn new(model: &mut dyn Model, observation: &Observation) -> Result<Self> {
        let mut answer = Measurement::new(model.signature());
        let (sensors, size) = answer.dy_dx.shape();
        let mut collapsed = None;
        if model.is_linear() && (sensors > size || sensors > 2 * GROUP) && size <= MAX_DOWNDATE {
            let u = vec![0.0; model.signature().inputs.len()];
            model.measure(&vec![0.0; size], &u, Jacobians::State, &mut answer)?;
            collapsed = Collapsed::new(&answer.dy_dx, &observation.r);
        }
        let (general, posterior) = (Update::new(size, sensors), Padded::zeros(size, size));
        Ok(Self { general, collapsed, posterior })
    }

    /// A covariance that is of no use between updates.
    #[inline]
    pub fn room(&mut self) -> &mut Padded {
        &mut self.posterior
    }

    /// Updates with `innovation`, which may leave out more readings than the observation's own.
    #[inline(always)]
    pub fn apply(
        &mut self,
        belief: &mut Belief,
        observation: &Observation,
        innovation: &[f64],
    ) -> Result<()> {
        if belief.x.len() <= MAX_DOWNDATE {
            let collapsed = match &mut self.collapsed {
                Some(collapsed) if observation.has_constant_matrices() => {
                    collapsed.readings(innovation)
                }
                _ => None,
            };
            let prior = (&mut belief.x[..], &belief.p);
            if let Some(readings) = collapsed.or_else(|| observation.independent(innovation))
                && downdate(prior, readings, &mut self.posterior, CANCELLATION)
            {
                std::mem::swap(&mut belief.p, &mut self.posterior);
                return Ok(());
            }
        }
        self.general.apply(belief, observation.c_t(), &observation.r, innovation)
    }
}

/// The sensors as readings that say the same, but are no more than the variables, and each see
/// fewer variables than the last.
///
/// With `R = L L'` and `L⁻¹C = Q T`, the readings `Q'L⁻¹y` see `T x` with unit noise, and any
/// rest of `y` is noise alone. For a linear model that is worked out once.
struct Collapsed {
    /// `(Q'L⁻¹)'`
    mix_t: Padded,
    t: Padded,
    ones: Vec<f64>,
    mixed: Vec<f64>,
}

impl Collapsed {
    fn new(c: &DMatrix<f64>, r: &Padded) -> Option<Self> {
        let root = r.to_matrix().cholesky()?.unpack();
        let (q, t) = root.solve_lower_triangular(c)?.qr().unpack();
        // Whole groups are the quickest, so any spare readings see nothing.
        let count = t.nrows().next_multiple_of(GROUP);
        Some(Self {
            mix_t: Padded::from(&root.tr_solve_lower_triangular(&q)?),
            t: Padded::from(&t.resize_vertically(count, 0.0)),
            ones: vec![1.0; count],
            mixed: vec![0.0; count],
        })
    }

    /// `None` if a reading is missing.
    #[inline(always)]
    fn readings(&mut self, innovation: &[f64]) -> Option<Independent<'_>> {
        self.mix_t.write_product(&[], innovation, &mut self.mixed);
        // One NaN among the readings makes every mixture NaN.
        let readings = Independent {
            c: &self.t,
            triangular: true,
            variances: &self.ones,
            residuals: &self.mixed,
        };
        (!self.mixed[0].is_nan()).then_some(readings)
    }
}
