//! The event rows with their Kaplan-Meier masses, and Stute's estimate from them.

use std::sync::Arc;

use crate::{
    Control,
    censored::likelihood::Likelihood,
    error::{Result, require},
    linalg::Vector,
    model::Basis,
    observe::Weights,
    rows::{Source, Table},
    survival::{
        covariates::{Covariates, column_sums, linear},
        times::{Kind, Times},
    },
};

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
            let moves = linear(&x, &step.to_vec());
            residuals.iter_mut().zip(moves).for_each(|(residual, moved)| *residual -= moved);
            estimate += &step;
        }
        let unseen = invented.iter().map(|point| masses[*point]).sum();
        Ok(Arc::new(Self { likelihood, masses, unseen, x, basis, estimate, residuals }))
    }
}
