//! Newton steps for one sample in linear time.
//!
//! In terms of the cumulative masses the Hessian is tridiagonal, whatever the censoring. It is
//! eliminated from the last point to the first by a recursion that adds only positive terms, so
//! a tiny mass gets a step that is accurate relative to its own size.

use std::ops::Range;

/// How one point shares a displacement with the points after it.
#[derive(Clone, Copy, Debug, Default)]
struct Link {
    /// The share passed on.
    passed: f64,
    /// The share that the point takes. The two sum to 1, but either may be tiny.
    taken: f64,
    /// The reciprocal of the stiffness of both together.
    give: f64,
}

/// The factorised negative Hessian, over steps that sum to zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Curvature {
    links: Vec<Link>,
    /// The stiffness against a change in the sum of the masses.
    whole: f64,
}

impl Curvature {
    /// For these weights of events and of right- and left-censored times; the last two may be empty.
    pub fn factor(&mut self, [events, right, left]: [&[f64]; 3], masses: &[f64]) {
        let Some(last) = masses.len().checked_sub(1) else { return };
        self.links.clear();
        self.links.resize(last, Link::default());
        let mut below = 0.0;
        for ((link, weight), mass) in self.links.iter_mut().zip(left).zip(masses) {
            below += mass;
            link.give = weight / (below * below);
        }
        let stiffness = |i: usize| events[i] / (masses[i] * masses[i]);
        let (mut rest, mut above) = (stiffness(last), 0.0);
        for (i, link) in self.links.iter_mut().enumerate().rev() {
            above += masses[i + 1];
            let right = right.get(i + 1).map_or(0.0, |weight| weight / (above * above));
            rest += link.give + right;
            let own = stiffness(i);
            let give = 1.0 / (own + rest);
            *link = Link { passed: own * give, taken: rest * give, give };
            rest *= link.passed;
        }
        self.whole =
            rest + right.first().map_or(0.0, |weight| weight / (above + masses[0]).powi(2));
    }

    /// The inverse curvature in the sum of the masses, were that free to move.
    pub fn total_give(&self) -> f64 {
        self.whole.recip()
    }

    /// Splits columns into parts that are uncorrelated under the inverse curvature: each entry less
    /// the mean of those after it, with a variance of `gives` times its square. The points must
    /// come from the last to the first, and `means` carries what has been passed.
    #[inline]
    pub fn innovations(
        &self,
        points: Range<usize>,
        (columns, stride): (&mut [f64], usize),
        means: &mut [f64],
        gives: &mut [f64],
    ) {
        const LAST: Link = Link { passed: 0.0, taken: 1.0, give: 0.0 };
        for (i, point) in points.enumerate().rev() {
            let link = self.links.get(point).unwrap_or(&LAST);
            gives[i] = link.give;
            for (j, mean) in means.iter_mut().enumerate() {
                let entry = &mut columns[j * stride + i];
                *entry -= *mean;
                *mean += link.taken * *entry;
            }
        }
    }

    /// The step that maximises the quadratic model with this gradient.
    pub fn solve(&self, gradient: &[f64], step: &mut [f64]) {
        let (Some((end, gradient)), Some((last, step))) =
            (gradient.split_last(), step.split_last_mut())
        else {
            return;
        };
        let mut pull = -end;
        for ((step, gradient), link) in step.iter_mut().zip(gradient).zip(&self.links).rev() {
            *step = (gradient + pull) * link.give;
            pull = link.passed * pull - link.taken * gradient;
        }
        let mut moved = 0.0;
        for (step, link) in step.iter_mut().zip(&self.links) {
            (*step, moved) = (*step - link.taken * moved, *step + link.passed * moved);
        }
        *last = -moved;
    }
}
