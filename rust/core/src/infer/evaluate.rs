//! The test that a given matrix of moments has mean zero.

use ndarray::{ArrayView2, Axis};

use super::{
    Test,
    observations::{Observations, one_sided},
};
use crate::{
    Calibration, Options, Status,
    calibrate::Covariances,
    error::{Result, require},
    linalg::{Vector, all_finite},
    model::{basis_of, check_width, not_finite},
    observe::{Scheme, check_enough, choose_bandwidth},
    rows::{Borrowed, Mixed, Source, Table},
};

/// The factor by which two-way clusters rescale the statistic, as they would a mean's.
fn two_way_factor(g: ArrayView2<f64>, scheme: &Scheme) -> f64 {
    let shares =
        Vector::from_shape_fn(g.nrows(), |row| scheme.rows.weight(row) / scheme.rows.total);
    let mean = shares.dot(&g);
    let rescaled = scheme.two_way_meats(&Table::from_matrix((&g - &mean).view()), None);
    let count = scheme.weights.total;
    Covariances { plain: &rescaled[0] * ((count - 1.0) / count), rescaled }.factor(&mean)
}

/// Tests that the rows of `g` have mean zero. The array is read in place, in any layout.
///
/// ```
/// use elrs::{Calibration, Options, evaluate};
/// let g = elrs::ndarray::array![[-1.0], [-0.5], [0.2], [1.1], [2.0]];
/// let test = evaluate(g.view(), &Calibration::ChiSquare, &Options::default())?;
/// assert!(test.pvalue() > 0.05);
/// # Ok::<(), elrs::Error>(())
/// ```
pub fn evaluate(g: ArrayView2<f64>, calibration: &Calibration, options: &Options) -> Result<Test> {
    check_width(g.ncols())?;
    if !options.drop_moments.is_empty() {
        let kept = g.select(Axis(1), &options.kept_moments(g.ncols())?);
        return evaluate(
            kept.view(),
            calibration,
            &Options { drop_moments: Vec::new(), ..options.clone() },
        );
    }
    let weights = options.row_weights(g.nrows())?;
    require!(g.ncols() > 0, "g has no columns; it needs one for each moment");
    check_enough(&weights, g.ncols(), "moments")?;
    let criterion = options.method.criterion()?;
    let serial = (!criterion.is_parallel()).then(|| options.control.parallel_if(false));
    let control = serial.as_ref().unwrap_or(&options.control);
    let scheme = options.scheme(weights, g.ncols(), |smooth| {
        if !all_finite(g) {
            return Err(not_finite("g", g));
        }
        let basis = basis_of(&Borrowed(g), None, control)?;
        let working = Table::from_source(&Mixed::new(&Borrowed(g), basis.mix()));
        choose_bandwidth(smooth, working.view(), &basis.backward, &[])
    })?;
    let (given, mapped) = (Borrowed(g), scheme.table(&Borrowed(g)));
    let rows = mapped.as_ref().map_or(&given as &dyn Source, |mapped| mapped);
    let test =
        Observations { g: rows, scheme: &scheme, criterion: &criterion, control }.test(calibration);
    let mut test = test?.ok_or_else(|| not_finite("g", g))?;
    if !scheme.crossed.is_empty() && test.status == Status::Converged {
        test.statistic *= two_way_factor(g, &scheme);
    }
    if test.status == Status::Infeasible {
        test.one_sided_moment = one_sided(g);
    }
    Ok(test)
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::rows::{Span, Table, isa::Isa, kernels::SMALL, likelihood::small_statistic};

    #[test]
    fn the_small_statistic_is_that_of_the_careful_solver() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..256 {
            let shape = (rng.random_range(200..700), rng.random_range(1..=SMALL));
            let g = Array2::from_shape_fn(shape, |_| rng.random_range(-1.0..1.0));
            let g = g.mapv(|x: f64| x + 0.3 * (x * x - 1.0 / 3.0));
            let careful = evaluate(g.view(), &Calibration::ChiSquare, &Default::default());
            let (expected, span) = (careful.unwrap().statistic, Span { start: 0, len: shape.0 });
            let [inside, outside] = [0.0, 2.0].map(|shift| Table::from_matrix((&g + shift).view()));
            for (_, isa) in Isa::available() {
                let found = small_statistic(isa, inside.columns(span), 1e-12).unwrap();
                assert!((found - expected).abs() <= 1e-10 * (1.0 + expected));
                assert_eq!(small_statistic(isa, outside.columns(span), 1e-12), None);
            }
        }
    }
}
