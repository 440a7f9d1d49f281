//! Every group's moments in one model, whose first parameters are the contrasts.

use std::sync::Arc;

use ndarray::{ArrayView1, s};

use super::{Comparison, GroupContrast, GroupStatistic, groups::williams};
use crate::{
    Control, Options,
    error::{Result, input, require},
    fit::{Prepared, Recipe, Setup},
    linalg::{Matrix, Vector, congruence, max_abs},
    model::{Model, Moments, Shape},
    observe::Weights,
    rows::{Mixed, Order, Pass, Scratch, Span, Sums, Table, matrix_pass, sweep},
};

/// The recipe of a comparison in which every group has some spread.
pub(super) struct Stacked {
    comparison: Comparison,
    counts: Option<Vec<[f64; 2]>>,
}

impl Comparison {
    /// Each group's root mean square residual, in a form that cannot overflow.
    fn scales(&self, means: &Vector, weights: &Weights) -> Vector {
        let sizes = self.totals(weights, |_| 1.0);
        let rough = self.totals(weights, |row| self.residual(row, means).abs()) / &sizes;
        let square = |row: usize| (self.residual(row, means) / rough[self.labels[row]]).powi(2);
        (self.totals(weights, square) / sizes).sqrt() * rough
    }

    /// Each group's standard deviation.
    pub(super) fn spreads(&self, weights: &Weights) -> Result<Vector> {
        let mut distinct = vec![Vec::new(); self.count];
        for row in (0..weights.rows).filter(|row| weights.weight(*row) > 0.0) {
            let own = &mut distinct[self.labels[row]];
            if own.len() < 3 && !own.contains(&self.y[row]) {
                own.push(self.y[row]);
            }
        }
        if let Some(group) = distinct.iter().position(|own| own.len() < 3) {
            return Err(input!(
                "{} has too few distinct values: it has no spread, or one that its mean fixes; compare the means instead",
                self.name(group)
            ));
        }
        Ok(self.scales(&self.means(weights)?, weights))
    }
}

impl Stacked {
    pub fn prepare(comparison: Comparison, options: &Options) -> Result<Prepared> {
        let options = comparison.own_weights(options)?;
        let counts = comparison.counts(&options.row_weights(comparison.y.len())?, &options);
        Ok((Arc::new(Self { comparison, counts }), options))
    }
}

impl Recipe for Stacked {
    fn rows(&self) -> usize {
        self.comparison.y.len()
    }

    fn prepared(&self, options: &Options) -> Option<Result<Prepared>> {
        Some(Self::prepare(self.comparison.clone(), options))
    }

    fn small_sample(&self, params: &Vector, gradients: &[Vector]) -> Option<f64> {
        let (counts, contrast) = (self.counts.as_ref()?, self.comparison.contrast);
        let first = usize::from(contrast != GroupContrast::Each);
        // A contrast of two later groups is unmoved by the reference.
        let moves_reference = |gradient: &Vector| {
            let shifts = [gradient.sum(), gradient.dot(params)];
            let tested = &shifts[..1 + usize::from(contrast == GroupContrast::Ratio)];
            tested.iter().all(|shift| shift.abs() > 1e-9 * max_abs(gradient))
        };
        let is_involved = |group: &usize| match group.checked_sub(first) {
            Some(param) => gradients.iter().any(|gradient| gradient[param] != 0.0),
            None => gradients.iter().any(moves_reference),
        };
        let involved: Vec<_> = (0..counts.len()).filter(is_involved).map(|j| counts[j]).collect();
        Some(williams(&involved))
    }

    fn setup(&self, weights: &Weights, _: &Control) -> Result<Setup> {
        let given = &self.comparison;
        let (count, is_sd) = (given.count, given.statistic == GroupStatistic::Sd);
        let means = given.means(weights)?;
        let scales = given.scales(&means, weights);
        if let Some(group) = scales.iter().position(|scale| !scale.is_normal()) {
            return Err(input!(
                "{} has no spread under these weights; fit it anew",
                given.name(group)
            ));
        }
        let bases =
            given.totals(weights, |row| given.denominator(row)) / given.totals(weights, |_| 1.0);
        let rows = given.labels.iter().enumerate();
        let model = ByGroup {
            residuals: rows
                .clone()
                .map(|(row, &j)| given.residual(row, &means) / scales[j])
                .collect(),
            bases: rows.map(|(row, &j)| given.denominator(row) / bases[j]).collect(),
            labels: given.labels.clone(),
            count,
            width: 1 + usize::from(is_sd),
        };
        let size = count * model.width;
        let (values, units) = (if is_sd { &scales } else { &means }, &scales / &bases);
        let contrasts = given.contrasts(values);
        let (shown, start) = (contrasts.len(), Vector::zeros(size));
        let (mut origin, mut basis) = (Vector::zeros(size), Matrix::eye(size));
        origin.slice_mut(s![..shown]).assign(&contrasts);
        basis.slice_mut(s![..count, ..]).fill(0.0);
        // The reference's own statistic is the nuisance parameter that follows the contrasts.
        (origin[count - 1], basis[[count - 1, 0]]) = (values[0], units[0]);
        let mut setup = if given.contrast == GroupContrast::Ratio {
            require!(
                values[0] > 0.0,
                "the estimate of {} is not positive; choose another reference",
                given.name(0)
            );
            (1..count).for_each(|j| basis[[j - 1, j]] = units[j] / values[0]);
            let leans = values / &units * (units[0] / values[0]);
            Setup::new(Ratios { base: model, leans, shift: units[0] / values[0] }, start)
        } else if given.contrast == GroupContrast::Difference {
            (1..count).for_each(|j| (basis[[j - 1, j]], basis[[j - 1, 0]]) = (units[j], -units[0]));
            Setup::new(model, start)
        } else {
            origin.slice_mut(s![..count]).assign(values);
            basis.slice_mut(s![..count, ..count]).assign(&Matrix::from_diag(&units));
            Setup::new(model, start)
        };
        let sizes = Vector::from_shape_fn(size, |j| {
            scales[j % count].powi(1 + i32::from(j + count < size))
        });
        setup.moments.forward /= &sizes;
        setup.moments.backward *= &sizes;
        Ok(Setup { solved: true, general: false, origin, basis, shown, ..setup })
    }
}

/// Moments that are zero outside their group, in its standard deviations. Group `j` has moment and
/// parameter `j`, which moves its statistic from the estimate; for standard deviations, `count + j`
/// are those of its mean.
struct ByGroup {
    residuals: Vec<f64>,
    bases: Vec<f64>,
    labels: Arc<[usize]>,
    count: usize,
    /// The moments of one group.
    width: usize,
}

/// One row's own moments, and the derivative of each in each of its group's parameters.
struct Terms {
    places: [usize; 2],
    g: [f64; 2],
    jacobian: [[f64; 2]; 2],
}

impl Terms {
    fn slopes(&self, lambda: &[f64]) -> [f64; 2] {
        let own = self.places.map(|place| lambda[place]);
        [0, 1].map(|p| own[0] * self.jacobian[0][p] + own[1] * self.jacobian[1][p])
    }
}

impl Model for ByGroup {
    fn shape(&self) -> Shape {
        let size = self.count * self.width;
        Shape { rows: self.labels.len(), moments: size, params: size }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(Grouped { model: self, theta: theta.to_vec() }))
    }
}

struct Grouped<'a> {
    model: &'a ByGroup,
    theta: Vec<f64>,
}

impl Grouped<'_> {
    #[inline]
    fn terms(&self, row: usize) -> Terms {
        let ByGroup { residuals, bases, labels, count, width } = self.model;
        let places = [labels[row], labels[row] + count * (width - 1)];
        let [own, mean] = places.map(|place| self.theta[place]);
        if *width == 1 {
            let g = [residuals[row] - own * bases[row], 0.0];
            return Terms { places, g, jacobian: [[-bases[row], 0.0], [0.0; 2]] };
        }
        // s |s| in place of s^2 makes a negative standard deviation infeasible.
        let (deviation, sd) = (residuals[row] - mean, 1.0 + own);
        let jacobian = [[-2.0 * sd.abs(), -2.0 * deviation], [0.0, -1.0]];
        Terms { places, g: [deviation * deviation - sd * sd.abs(), deviation], jacobian }
    }

    fn table(&self, entries: impl Fn(&Terms) -> [f64; 2]) -> Table {
        let mut table = Table::zeros(self.model.labels.len(), self.theta.len());
        for row in 0..self.model.labels.len() {
            let terms = self.terms(row);
            for (place, entry) in
                terms.places.into_iter().zip(entries(&terms)).take(self.model.width)
            {
                table.column_mut(place)[row] = entry;
            }
        }
        table
    }

    /// Adds one row to the sums; with no curvature, `cross` and `bend` get the model's derivatives.
    #[inline]
    fn add(&self, terms: &Terms, lambda: &[f64], (score, curvature): (f64, f64), sums: &mut Sums) {
        let (size, width, Terms { places, g, jacobian }) = (lambda.len(), self.model.width, terms);
        let u = terms.slopes(lambda);
        for (m, &place) in places.iter().enumerate().take(width) {
            sums.moment[place] += score * g[m];
            for (p, other) in places.iter().enumerate().take(width) {
                let cell = place * size + other;
                if !sums.gram.is_empty() {
                    sums.gram[cell] += curvature * g[m] * g[p];
                }
                if !sums.slope.is_empty() {
                    sums.cross[cell] += curvature * g[m] * u[p] + score * jacobian[m][p];
                    sums.bend[cell] += curvature * u[m] * u[p];
                }
            }
            if !sums.slope.is_empty() {
                sums.slope[place] += score * u[m];
                let second = [-2.0 * (1.0 + self.theta[places[0]]).signum(), 2.0][m];
                sums.bend[place * (size + 1)] +=
                    score * lambda[places[0]] * second * (width - 1) as f64;
            }
        }
    }
}

impl Moments for Grouped<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(Arc::new(self.table(|terms| terms.g)))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.table(|terms| terms.slopes(lambda)))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let mut sums = Sums::default();
        sums.reset(lambda.len(), lambda.len(), Order::Full);
        for (row, &score) in scores.iter().enumerate() {
            self.add(&self.terms(row), lambda, (score, 0.0), &mut sums);
        }
        Ok((sums.cross().to_owned(), sums.bend().to_owned()))
    }

    /// A row touches only its own group's entries, so the cost does not grow with the groups.
    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        if pass.margin.is_some() && pass.order < Order::Full {
            return matrix_pass(&*self.values()?, None, pass, sums, scores);
        }
        let lambda = pass.lambda;
        sums.reset(lambda.len(), lambda.len(), pass.order);
        sweep((self.model.labels.len(), 8), pass.control, sums, scores, |rows, sums, mut scores| {
            let mut scratch = Scratch::columns(4);
            for span in Span::cover(rows.clone()) {
                let ([v, value, score, curvature], _) = scratch.split(span);
                v[span.len..].fill(0.0);
                for (v, Terms { places, g, .. }) in
                    v.iter_mut().zip(span.range().map(|row| self.terms(row)))
                {
                    *v = lambda[places[0]] * g[0] + lambda[places[1]] * g[1];
                }
                pass.terms(span, [v, value, score, curvature], sums)?;
                for (i, row) in span.range().enumerate() {
                    self.add(&self.terms(row), lambda, (score[i], curvature[i]), sums);
                }
                if let Some(scores) = &mut scores {
                    scores[span.start - rows.start..][..span.len]
                        .copy_from_slice(&score[..span.len]);
                }
            }
            Ok(())
        })
    }
}

/// The same moments, with each later group's parameter moving its ratio to the first:
/// `theta_j = p_j (1 + shift p_0) + leans_j p_0`.
struct Ratios {
    base: ByGroup,
    leans: Vector,
    shift: f64,
}

impl Model for Ratios {
    fn shape(&self) -> Shape {
        self.base.shape()
    }

    fn at<'a>(&'a self, p: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let (mut theta, mut chain) = (p.to_vec(), Matrix::eye(p.len()));
        for j in 1..self.base.count {
            (chain[[j, j]], chain[[j, 0]]) =
                (1.0 + self.shift * p[0], self.leans[j] + self.shift * p[j]);
            theta[j] = p[j] * chain[[j, j]] + self.leans[j] * p[0];
        }
        Ok(Box::new(Chained { model: self, base: Grouped { model: &self.base, theta }, chain }))
    }
}

struct Chained<'a> {
    model: &'a Ratios,
    base: Grouped<'a>,
    /// The derivatives of `theta`.
    chain: Matrix,
}

impl Chained<'_> {
    /// The Hessian in `p` of a function with this gradient and Hessian in `theta`.
    fn hessian(&self, gradient: ArrayView1<f64>, hessian: ndarray::ArrayView2<f64>) -> Matrix {
        let mut found = congruence(hessian, &self.chain);
        for j in 1..self.model.base.count {
            found[[j, 0]] += self.model.shift * gradient[j];
            found[[0, j]] = found[[j, 0]];
        }
        found
    }
}

impl Moments for Chained<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.base.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(Table::from_source(&Mixed::new(&self.base.slopes(lambda)?, Some(&self.chain))))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (jacobian, curvature) = self.base.derivatives(lambda, scores)?;
        let gradient = ArrayView1::from(lambda).dot(&jacobian);
        Ok((jacobian.dot(&self.chain), self.hessian(gradient.view(), curvature.view())))
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        self.base.pass(pass, sums, scores)?;
        if pass.order == Order::Full {
            sums.bend = self.hessian(sums.slope(), sums.bend()).iter().copied().collect();
            sums.cross = sums.cross().dot(&self.chain).iter().copied().collect();
            sums.slope = sums.slope().dot(&self.chain).to_vec();
        }
        Ok(())
    }
}
