//! What the sums over an outline of the rows miss, and the outline corrected by it.

use std::sync::Arc;

use ndarray::ArrayView1;

use crate::{
    error::Result,
    linalg::{Matrix, Vector},
    model::{Model, Moments, Shape},
    rows::{Pass, Sums, Table},
};

/// The sums over all rows less those over an outline, at one point.
#[derive(Clone)]
pub(super) struct Gap {
    pub theta: Vector,
    pub lambda: Vector,
    pub sums: Sums,
}

/// An outline's model, whose passes add the second-order expansion of a gap.
pub(super) struct Corrected(pub Arc<dyn Model>, pub Gap);

struct CorrectedRows<'a> {
    base: Box<dyn Moments + 'a>,
    gap: &'a Gap,
    moved: Vector,
}

impl Model for Corrected {
    fn shape(&self) -> Shape {
        self.0.shape()
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let moved = &ArrayView1::from(theta) - &self.1.theta;
        Ok(Box::new(CorrectedRows { base: self.0.at(theta)?, gap: &self.1, moved }))
    }
}

impl Moments for CorrectedRows<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.base.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        self.base.slopes(lambda)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        self.base.derivatives(lambda, scores)
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        self.base.pass(pass, sums, scores)?;
        let (Gap { sums: gap, lambda, .. }, moved) = (self.gap, &self.moved);
        let shift = &ArrayView1::from(pass.lambda) - lambda;
        let moment = gap.gram().dot(&shift) + gap.cross().dot(moved) + gap.moment();
        let slope = shift.dot(&gap.cross()) + gap.bend().dot(moved) + gap.slope();
        let fall = (&moment + &gap.moment()).dot(&shift) + (&slope + &gap.slope()).dot(moved);
        let (moment, slope) = (moment.to_vec(), slope.to_vec());
        sums.add(&Sums { value: gap.value - 0.5 * fall, moment, slope, ..gap.clone() });
        Ok(())
    }
}

/// `all` less `few`, in those sums that both have; the others are those of `before`.
pub(super) fn difference(all: &Sums, few: &Sums, before: Option<Gap>) -> Sums {
    let mut gap = before.map_or_else(Sums::default, |before| before.sums);
    (gap.value, gap.mass) = (all.value - few.value, all.mass - few.mass);
    for (gap, (all, few)) in
        gap.parts_mut().into_iter().zip(all.parts().into_iter().zip(few.parts()))
    {
        if !all.is_empty() {
            *gap = all.iter().zip(few).map(|(all, few)| all - few).collect();
        }
    }
    gap
}
