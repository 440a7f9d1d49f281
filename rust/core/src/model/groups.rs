//! Rows in groups, whose sums are the observations.

use std::{ops::Range, sync::Arc};

use crate::rows::Span;

/// Groups of fewer rows than this do not repay their sorting.
const LEAST_ROWS: usize = 32;

/// Each row's group, and its weight there.
pub(crate) struct Groups<'a> {
    pub labels: &'a [usize],
    pub count: usize,
    pub weights: Option<Arc<[f64]>>,
}

impl Groups<'_> {
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// Whether the groups are large enough for their sorting to pay.
    pub(super) fn are_large(&self, moments: usize) -> bool {
        self.labels.len() >= self.count * LEAST_ROWS.max(moments)
    }

    /// Where each group's rows of any weight go. Every group starts a SIMD vector.
    pub(super) fn ranges(&self) -> Vec<Range<usize>> {
        let (mut sizes, mut next) = (vec![0; self.count], 0);
        for (row, label) in self.labels.iter().enumerate() {
            sizes[*label] += usize::from(self.weight(row) > 0.0);
        }
        let place = |len| {
            let span = Span { start: next, len };
            next += span.padded();
            span.range()
        };
        sizes.into_iter().map(place).collect()
    }
}
