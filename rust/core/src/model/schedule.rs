//! Piecewise-linear interpolation between operating points.
//!
//! The points need not fill a grid. They are grouped by their value on the first axis, each group
//! by its values on the second, and so on; each level is interpolated in turn. The points that
//! differ on the last axis alone make a line, such as one flight condition's operating line.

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
    /// Empty unless lines are extended.
    lines: Vec<Line>,
    /// The line of each point.
    line_of: Vec<usize>,
}

#[derive(Clone, Debug)]
struct Line {
    node: Node,
    /// Its least and greatest value on the last axis, each with its point.
    ends: [(f64, usize); 2],
    /// At each end, the nearest line that goes on from there.
    guides: [Option<usize>; 2],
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
            lines: Vec::new(),
            line_of: Vec::new(),
        })
    }

    /// Past its end, lets each line run parallel to the nearest one that goes further. Some weights
    /// are then negative.
    pub fn extend_lines(&mut self, places: &[&[f64]]) {
        let Some(last) = self.axes.len().checked_sub(1) else { return };
        self.line_of = vec![0; places.len()];
        self.root.gather_lines(&mut self.lines, &mut self.line_of);
        let spans: Vec<_> = self.lines.iter().map(|line| line.ends).collect();
        let distance = |a: usize, b: usize| -> f64 {
            let [a, b] = [a, b].map(|line| places[spans[line][0].1]);
            let ranges = self.ranges[..last].iter().enumerate();
            ranges.map(|(axis, (least, most))| ((a[axis] - b[axis]) / (most - least)).powi(2)).sum()
        };
        for (own, line) in self.lines.iter_mut().enumerate() {
            for (side, guide) in line.guides.iter_mut().enumerate() {
                let end = line.ends[side].0;
                let goes_on = |&other: &usize| {
                    (spans[other][0].0..=spans[other][1].0).contains(&end)
                        && spans[other][side].0 != end
                };
                let others = (0..spans.len()).filter(goes_on);
                *guide = others.min_by(|&a, &b| distance(own, a).total_cmp(&distance(own, b)));
            }
        }
        self.weights.reserve(places.len());
    }

    /// Adds to each point that ends a line short of `value` how its guides change from there.
    fn follow_guides(&mut self, value: f64) {
        let mut own = [(0, 0.0); 1 << MAX_AXES];
        let count = self.weights.len();
        own[..count].copy_from_slice(&self.weights);
        for &(point, weight) in &own[..count] {
            let mut line = &self.lines[self.line_of[point]];
            let side = usize::from(value > line.ends[1].0);
            while !(line.ends[0].0..=line.ends[1].0).contains(&value)
                && let Some(guide) = line.guides[side]
            {
                let end = line.ends[side].0;
                line = &self.lines[guide];
                for (at, weight) in [(value, weight), (end, -weight)] {
                    line.node.spread(&[at], weight, &mut |point, weight| match self
                        .weights
                        .iter_mut()
                        .find(|(other, _)| *other == point)
                    {
                        Some((_, sum)) => *sum += weight,
                        None => self.weights.push((point, weight)),
                    });
                }
            }
        }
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
        self.root.spread(&place, 1.0, &mut |point, weight| self.weights.push((point, weight)));
        if !self.lines.is_empty() {
            let value = place[self.axes.len() - 1];
            let falls_short = |&(point, _): &(usize, f64)| {
                let [(least, _), (most, _)] = self.lines[self.line_of[point]].ends;
                value < least || value > most
            };
            if self.weights.iter().any(falls_short) {
                self.follow_guides(value);
            }
        }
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

    fn gather_lines(&self, lines: &mut Vec<Line>, line_of: &mut [usize]) {
        let Self::Axis(branches) = self else { return };
        let mut points = Vec::new();
        for (value, branch) in branches {
            match branch {
                Self::Point(point) => points.push((*value, *point)),
                Self::Axis(_) => branch.gather_lines(lines, line_of),
            }
        }
        if let (Some(&first), Some(&last)) = (points.first(), points.last()) {
            points.iter().for_each(|&(_, point)| line_of[point] = lines.len());
            lines.push(Line { node: self.clone(), ends: [first, last], guides: [None; 2] });
        }
    }

    /// Gives `add` each point around `place`, with its share of `weight`.
    fn spread(&self, place: &[f64], weight: f64, add: &mut impl FnMut(usize, f64)) {
        let branches = match self {
            Self::Point(point) => return add(*point, weight),
            Self::Axis(branches) => branches,
        };
        let after = branches.partition_point(|(value, _)| *value < place[0]);
        let (from, before) = &branches[after.saturating_sub(1)];
        let (to, beyond) = &branches[after.min(branches.len() - 1)];
        let share = if to > from { (place[0] - from) / (to - from) } else { 1.0 };
        for (branch, share) in [(before, 1.0 - share), (beyond, share)] {
            if share > 0.0 {
                branch.spread(&place[1..], weight * share, add);
            }
        }
    }
}
