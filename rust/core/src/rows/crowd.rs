//! The rows that crowd a criterion's pole, gathered during a pass.

/// One row of moments, or several equal ones.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub v: f64,
    pub weight: f64,
    pub g: Vec<f64>,
}

/// The rows with the largest `v` among those offered.
#[derive(Clone, Debug, Default)]
pub(crate) struct Crowd {
    pub members: Vec<Member>,
    /// The largest `v` that was turned away for want of room.
    pub cut: Option<f64>,
}

impl Crowd {
    /// The rows kept. At a solution no more than `moments` of them need to touch the pole.
    pub fn room(moments: usize) -> usize {
        32 + 6 * moments
    }

    pub fn offer(&mut self, v: f64, weight: f64, g: impl Iterator<Item = f64>) {
        if self.cut.is_none_or(|cut| v > cut) {
            let g: Vec<f64> = g.collect();
            let full = self.members.len() >= 2 * Self::room(g.len());
            self.members.push(Member { v, weight, g });
            if full {
                self.trim();
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.cut = self.cut.into_iter().chain(other.cut).reduce(f64::max);
        for member in &other.members {
            self.offer(member.v, member.weight, member.g.iter().copied());
        }
    }

    /// Merges equal rows, and keeps as many as there is room for, the largest `v` first.
    pub fn trim(&mut self) {
        self.members.sort_by(|a, b| b.v.total_cmp(&a.v));
        self.members.dedup_by(|later, kept| {
            let equal = later.g == kept.g;
            kept.weight += if equal { later.weight } else { 0.0 };
            equal
        });
        let room = Self::room(self.members.first().map_or(0, |member| member.g.len()));
        if let Some(first_out) = self.members.get(room) {
            self.cut = Some(self.cut.map_or(first_out.v, |cut| cut.max(first_out.v)));
            self.members.truncate(room);
        }
    }
}
