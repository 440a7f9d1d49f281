//! Newton steps for one sample in linear time.
//!
//! In terms of the cumulative masses the Hessian is tridiagonal, whatever the censoring. It is
//! eliminated from the last point to the first by a recursion that adds only positive terms, so
//! a tiny mass gets a step that is accurate relative to its own size.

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
pub(super) struct Curvature(Vec<Link>);

impl Curvature {
    /// For these weights of events and of right- and left-censored times; the last two may be empty.
    pub fn factor(&mut self, [events, right, left]: [&[f64]; 3], masses: &[f64]) {
        let Some(last) = masses.len().checked_sub(1) else { return };
        self.0.clear();
        self.0.resize(last, Link::default());
        let mut below = 0.0;
        for ((link, weight), mass) in self.0.iter_mut().zip(left).zip(masses) {
            below += mass;
            link.give = weight / (below * below);
        }
        let stiffness = |i: usize| events[i] / (masses[i] * masses[i]);
        let (mut rest, mut above) = (stiffness(last), 0.0);
        for (i, link) in self.0.iter_mut().enumerate().rev() {
            above += masses[i + 1];
            let right = right.get(i + 1).map_or(0.0, |weight| weight / (above * above));
            rest += link.give + right;
            let own = stiffness(i);
            let give = 1.0 / (own + rest);
            *link = Link { passed: own * give, taken: rest * give, give };
            rest *= link.passed;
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
        for ((step, gradient), link) in step.iter_mut().zip(gradient).zip(&self.0).rev() {
            *step = (gradient + pull) * link.give;
            pull = link.passed * pull - link.taken * gradient;
        }
        let mut moved = 0.0;
        for (step, link) in step.iter_mut().zip(&self.0) {
            (*step, moved) = (*step - link.taken * moved, *step + link.passed * moved);
        }
        *last = -moved;
    }
}
