//! Piecewise-linear interpolation between operating points.
//!
//! The points need not fill a grid. They are grouped by their value on the first axis, each group
//! by its values on the second, and so on; each level is interpolated in turn.

use super::Signature;
use crate::linalg::check;
use crate::{Result, ensure};

const MAX_AXES: usize = 8;
/// How far past the outermost point, as a share of the axis, still counts as within the schedule.
const MARGIN: f64 = 0.05;

/// Finds the points around an operating point, and their weights.
#[derive(Clone, Debug)]
pub struct Schedule {
    axes: Vec<usize>,
    ranges: Vec<(f64, f64)>,
    root: Node,
    weights: Vec<(usize, f64)>,
}

#[derive(Clone, Debug)]
enum Node {
    Point(usize),
    Axis(Vec<(f64, Node)>),
}

impl Schedule {
    /// `axes` index `x` followed by `u`; `places` holds each point's value on each axis.
    pub fn new(axes: &[usize], places: &[&[f64]], signature: &Signature) -> Result<Self> {
        let variables = signature.size() + signature.inputs.len();
        ensure!(!places.is_empty(), "a schedule needs at least one point");
        ensure!(axes.len() <= MAX_AXES, "a schedule has at most {MAX_AXES} axes");
        ensure!(axes.iter().all(|&axis| axis < variables), "a schedule's axis is not a variable");
        for (i, place) in places.iter().enumerate() {
            check::vector(&format!("the place of point {i}"), place, axes.len())?;
        }
        let range = |axis: usize| {
            let values = places.iter().map(|place| place[axis]);
            let (least, most) =
                (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max));
            let margin = if most > least { MARGIN * (most - least) } else { f64::INFINITY };
            (least - margin, most + margin)
        };
        Ok(Self {
            axes: axes.to_vec(),
            ranges: (0..axes.len()).map(range).collect(),
            root: Node::new(places, (0..places.len()).collect(), 0)?,
            weights: Vec::with_capacity(1 << axes.len()),
        })
    }

    /// Sets the weights for this operating point, and says whether the schedule covers it.
    /// Beyond the outermost points it holds theirs.
    #[inline]
    pub fn locate(&mut self, x: &[f64], u: &[f64]) -> bool {
        let mut place = [0.0; MAX_AXES];
        for (value, &axis) in place.iter_mut().zip(&self.axes) {
            *value = x.get(axis).copied().unwrap_or_else(|| u[axis - x.len()]);
        }
        self.weights.clear();
        self.root.spread(&place, 1.0, &mut self.weights);
        self.ranges.iter().zip(place).all(|(&(least, most), value)| (least..=most).contains(&value))
    }

    /// The points of the last `locate`, with weights that sum to one.
    pub fn weights(&self) -> &[(usize, f64)] {
        &self.weights
    }

    /// The point with the greatest weight.
    pub fn nearest(&self) -> usize {
        self.weights.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |&(point, _)| point)
    }
}

impl Node {
    fn new(places: &[&[f64]], mut points: Vec<usize>, axis: usize) -> Result<Self> {
        if axis == places[0].len() {
            ensure!(
                points.len() == 1,
                "points {} and {} are at the same place",
                points[0],
                points[1]
            );
            return Ok(Self::Point(points[0]));
        }
        points.sort_by(|&a, &b| places[a][axis].total_cmp(&places[b][axis]));
        let groups = points.chunk_by(|&a, &b| places[a][axis] == places[b][axis]);
        let branch = |group: &[usize]| {
            Ok((places[group[0]][axis], Self::new(places, group.to_vec(), axis + 1)?))
        };
        Ok(Self::Axis(groups.map(branch).collect::<Result<_>>()?))
    }

    fn spread(&self, place: &[f64], weight: f64, weights: &mut Vec<(usize, f64)>) {
        let branches = match self {
            Self::Point(point) => {
                weights.push((*point, weight));
                return;
            }
            Self::Axis(branches) => branches,
        };
        let after = branches.partition_point(|(value, _)| *value < place[0]);
        let (from, before) = &branches[after.saturating_sub(1)];
        let (to, beyond) = &branches[after.min(branches.len() - 1)];
        let share = if to > from { (place[0] - from) / (to - from) } else { 1.0 };
        for (branch, share) in [(before, 1.0 - share), (beyond, share)] {
            if share > 0.0 {
                branch.spread(&place[1..], weight * share, weights);
            }
        }
    }
}
