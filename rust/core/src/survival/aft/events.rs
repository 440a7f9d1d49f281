//! The event rows with their Kaplan-Meier masses, and Stute's estimate from them.

use std::sync::Arc;

use ndarray::{Axis, aview1};

use crate::{
    Control, Reference,
    censored::likelihood::Likelihood,
    error::{Result, require},
    linalg::{Cholesky, Matrix, Vector},
    model::Basis,
    observe::Weights,
    rows::{Source, Table},
    survival::{
        covariates::{Covariates, column_sums},
        times::{Kind, Times},
    },
};

/// One less a leverage is held above this.
const LEAST_REST: f64 = 0.05;

/// The events in order of time, each with a mass of its own.
pub(super) struct Events {
    /// Its points are the events' places in the data.
    pub likelihood: Likelihood,
    /// Kaplan and Meier's masses.
    pub masses: Vec<f64>,
    /// The share of them that belongs to rows which are only counted as events at the horizon.
    pub unseen: f64,
    /// The whitened covariates, the way to them, and the estimate and its residuals in them.
    pub x: Table,
    pub basis: Basis,
    pub estimate: Vector,
    pub residuals: Vec<f64>,
    /// Of one observation in each row.
    leverages: Vector,
}

impl Events {
    pub fn new(
        times: &Times,
        covariates: &Covariates,
        horizon: f64,
        weights: &Weights,
        control: &Control,
    ) -> Result<Arc<Self>> {
        let mut likelihood = Likelihood { total: weights.total, ..Likelihood::default() };
        let (mut logs, mut waiting, mut invented) = (Vec::new(), 0.0, Vec::new());
        for tied in times.marks.chunk_by(|a, b| a.time == b.time) {
            let (time, mut censored) = (times.time(&tied[0]), 0.0);
            for mark in tied {
                let weight = weights.weight(mark.row as usize);
                if mark.kind != Kind::Event && time < horizon {
                    censored += weight;
                } else if weight > 0.0 {
                    if mark.kind != Kind::Event || time > horizon {
                        invented.push(logs.len());
                    }
                    likelihood.points.push(mark.row);
                    likelihood.events.push(weight);
                    likelihood.right.push(std::mem::take(&mut waiting));
                    logs.push(time.min(horizon).ln());
                }
            }
            waiting += censored;
        }
        let (count, width) = (logs.len(), covariates.table.width());
        require!(
            count > width,
            "there are {count} events for {width} coefficients, and only events carry mass; use fewer covariates"
        );
        let masses = likelihood.maximise(control)?.0;
        let selected = covariates.select(&likelihood.points, &vec![0.0; width]);
        let (x, basis) =
            covariates.whitened(&selected, &masses, "covariates of the events", control)?;
        let (mut estimate, mut residuals) = (Vector::zeros(width), logs);
        // The second round takes out what rounding left of the first.
        for _ in 0..2 {
            let weighted: Vec<f64> = residuals.iter().zip(&masses).map(|(a, b)| a * b).collect();
            let step = column_sums(&x, &weighted);
            let moves = x.times(&step.to_vec());
            residuals.iter_mut().zip(moves).for_each(|(residual, moved)| *residual -= moved);
            estimate += &step;
        }
        let unseen = invented.iter().map(|point| masses[*point]).sum();
        let mut leverages = Vector::zeros(count);
        (0..width)
            .for_each(|j| leverages.zip_mut_with(&aview1(x.column(j)), |sum, x| *sum += x * x));
        leverages *= &(&aview1(&masses) / &aview1(&likelihood.events));
        Ok(Arc::new(Self { likelihood, masses, unseen, x, basis, estimate, residuals, leverages }))
    }

    /// The small-sample distribution of a statistic on `df` restrictions, whose gradients in the
    /// user's coefficients are the rows of `gradients`.
    ///
    /// The last events carry much of the mass, so few of them carry a contrast, and they pull the
    /// fit towards themselves. The degrees of freedom are Satterthwaite's, for errors of one
    /// variance. The scale is the sandwich variance as a share of the jackknife's.
    pub fn small_sample(&self, gradients: &Matrix, df: usize) -> Reference {
        let counts = aview1(&self.likelihood.events);
        let (x, own) = (self.x.view(), &aview1(&self.masses) / &counts);
        // The squared length of each observation's part in some orthonormal columns.
        let shares = |columns: &Matrix| {
            let gram = columns.t().dot(&(columns * &counts.insert_axis(Axis(1))));
            let whitener = Cholesky::new(gram.view(), 1e-12).whitener();
            (columns.dot(&whitener).pow2().sum_axis(Axis(1)), whitener.ncols() as f64)
        };
        let parts =
            x.dot(&gradients.dot(&self.basis.forward).t()) * own.view().insert_axis(Axis(1));
        let (design, r) = shares(&parts);
        let (seen, rank) = shares(&(parts * aview1(&self.residuals).insert_axis(Axis(1))));
        if df == 0 || rank == 0.0 {
            return Reference::chi_square(df);
        }
        let rest = self.leverages.mapv(|leverage| (1.0 - leverage).max(LEAST_REST));
        let degrees = 0.5 * r * (r + 1.0) / design.pow2().dot(&counts);
        Reference::hotelling(df, degrees.max(df as f64))
            .scaled((seen / rest.pow2()).dot(&counts) / rank)
    }
}
