//! A user's own model: counts whose mean and variance are one parameter, as for a Poisson law.

use std::sync::Arc;

use elrs::{
    Calibration, Confidence, Draws, EstimatingFunction, Hypothesis, Options, Quantity,
    ndarray::ArrayViewMut2,
};

struct Poisson(Vec<f64>);

impl EstimatingFunction for Poisson {
    fn shape(&self) -> (usize, usize) {
        (self.0.len(), 2)
    }

    fn evaluate(&self, params: &[f64], mut out: ArrayViewMut2<f64>) -> elrs::Result<()> {
        for (mut row, count) in out.rows_mut().into_iter().zip(&self.0) {
            row[0] = count - params[0];
            row[1] = (count - params[0]).powi(2) - params[0];
        }
        Ok(())
    }
}

fn main() -> elrs::Result<()> {
    let counts = [2, 0, 3, 1, 4, 2, 2, 5, 1, 0, 3, 2, 1, 6, 2, 3, 1, 2, 4, 0, 1, 3, 2, 1, 3];
    let fit = elrs::moments(
        Arc::new(Poisson(counts.map(f64::from).to_vec())),
        &[1.0],
        &Options::default(),
    )?;
    let interval = &fit.conf_int(&[Quantity::param(0)], &Confidence::default())?[0];
    println!("rate {:.3}, from {:.3} to {:.3}", fit.params()[0], interval.lower, interval.upper);
    let test = fit.test(&Hypothesis::param(0, 3.0), &Calibration::Bootstrap(Draws::new(999, 1)))?;
    println!("rate = 3 has a bootstrap p-value of {:.3}", test.pvalue());
    let model = fit.spec_test()?;
    println!("mean = variance has a p-value of {:.3}", model.reference.pvalue(model.lr));
    Ok(())
}
