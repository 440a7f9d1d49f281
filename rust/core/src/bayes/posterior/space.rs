//! Unconstrained coordinates for the parameters that a fit leaves free.
//!
//! They start as the fit's whitened coordinates along its restriction. A bounded parameter is then
//! bent into its interval, or the point is carried onto a curved restriction.

use ndarray::Axis;

use crate::{
    Fit,
    error::{Result, input},
    linalg::{self, Matrix, RowSpace, Vector, norm},
    solve::{Constraint, Row},
};

/// A parameter confined to an interval, by a logarithm or a logit.
struct Bounded {
    param: usize,
    lower: f64,
    upper: f64,
    /// How the parameter would move with the coordinates if it were free.
    row: Vector,
    /// A move of the coordinates that changes it by 1, and no other bounded parameter.
    lift: Vector,
    /// The logarithm or logit is `anchor + row' x / unit`.
    anchor: f64,
    unit: f64,
}

impl Bounded {
    fn new(param: usize, (lower, upper): (f64, f64), at: f64, row: Vector, lift: Vector) -> Self {
        let error = norm(&row);
        let margin = 0.25 * error.min(upper - lower);
        let (below, above) = ((at - lower).max(margin), (upper - at).max(margin));
        let anchor = match (lower.is_finite(), upper.is_finite()) {
            (true, true) => (below.min(upper - lower) / above.min(upper - lower)).ln(),
            (true, false) => below.ln(),
            (false, _) => -above.ln(),
        };
        let mut bounded = Self { param, lower, upper, row, lift, anchor, unit: 1.0 };
        bounded.unit = bounded.bend(0.0)[1].max(error);
        bounded
    }

    /// The parameter after a free move of this size, its derivative, and that of the derivative's log.
    fn bend(&self, moved: f64) -> [f64; 3] {
        let (Self { lower, upper, unit, .. }, u) = (self, self.anchor + moved / self.unit);
        let (value, slope, rate) = match (lower.is_finite(), upper.is_finite()) {
            (true, true) => {
                let near = (1.0 + u.abs().exp()).recip();
                let gap = (upper - lower) * near;
                (
                    if u < 0.0 { lower + gap } else { upper - gap },
                    gap * (1.0 - near),
                    -(0.5 * u).tanh(),
                )
            }
            (true, false) => (lower + u.exp(), u.exp(), 1.0),
            (false, _) => (upper - (-u).exp(), (-u).exp(), -1.0),
        };
        [value, slope / unit, rate / unit]
    }
}

/// A curved restriction, as a graph over its tangent space at the estimate.
struct Surface {
    constraint: Constraint,
    target: Vector,
    normals: Matrix,
}

/// What a surface adds to the gradient at one point.
struct Contact {
    /// Maps a change in the restricted functions to the move along the normals that gives it.
    inverse: Matrix,
    jacobian: Matrix,
    log_volume: f64,
    volume_gradient: Vector,
}

impl Surface {
    /// Moves `a` along the normals onto the surface. Conditioning on the restricted functions
    /// divides the density by the determinant of their derivatives in those directions.
    fn meet(&self, a: &mut Vector) -> Option<Contact> {
        let Self { constraint, target, normals } = self;
        let identity = Matrix::eye(target.len());
        for _ in 0..50 {
            let jacobian = Constraint::jacobian(&constraint.rows, a);
            // Scaled by row, since the functions may be in any units.
            let sizes = jacobian.map_axis(Axis(1), norm);
            let square = jacobian.dot(normals) / sizes.view().insert_axis(Axis(1));
            let inverse = normals.dot(&linalg::solve(square.view(), identity.view())?) / &sizes;
            let step = inverse.dot(&constraint.excess(a, target));
            *a -= &step;
            if norm(&step) <= 1e-8 * (1.0 + norm(&*a)) {
                let flat = Matrix::zeros((a.len(), a.len()));
                let mut volume_gradient = Vector::zeros(a.len());
                for (unit, column) in identity.rows().into_iter().zip(inverse.columns()) {
                    volume_gradient +=
                        &constraint.lagrangian(a, &flat, &unit.to_owned()).dot(&column);
                }
                let log_volume = -linalg::svd(&square)?.1.ln().sum() - sizes.ln().sum();
                return Some(Contact { inverse, jacobian, log_volume, volume_gradient });
            }
        }
        None
    }
}

/// The map from the sampler's coordinates `x` to the frame's and to the user's parameters.
pub(super) struct Space {
    /// The estimate, in the frame's coordinates and as parameters.
    base: Vector,
    pub estimate: Vector,
    /// The parameters' derivatives in the frame's coordinates.
    map: Matrix,
    /// The directions that the restriction leaves free.
    free: Matrix,
    /// Which parameters the restriction holds constant.
    pub fixed: Vec<bool>,
    bounded: Vec<Bounded>,
    surface: Option<Surface>,
}

/// One point of a [`Space`].
pub(super) struct Place {
    pub a: Vector,
    pub params: Vector,
    /// The log of the volume of parameters for each unit volume of coordinates, up to a constant.
    pub log_volume: f64,
    bends: Vec<[f64; 3]>,
    contact: Option<Contact>,
}

impl Space {
    pub fn new(fit: &Fit, supports: &[(f64, f64)]) -> Result<Self> {
        let (chart, base) = (&fit.origin.chart, fit.position());
        let (constraint, target) = fit.restriction.constraint(base.len());
        let geometry = constraint.geometry(&base).ok_or_else(|| {
            input!("the restriction has no tangent at the estimate; state it in another form")
        })?;
        let mut estimate = &chart.origin + &chart.map.dot(&base);
        let linear: Vec<Row> = constraint
            .rows
            .iter()
            .filter(|row| matches!(row, Row::Linear { .. }))
            .cloned()
            .collect();
        let flat =
            RowSpace::new(Constraint::jacobian(&linear, &base).view(), Constraint::DEPENDENT);
        let (mut map, mut fixed) = (chart.map.clone(), Vec::new());
        for (j, mut row) in map.rows_mut().into_iter().enumerate() {
            let error = norm(row.view());
            fixed.push(norm(&row.dot(&flat.null)) <= 1e-11 * error);
            if fixed[j] {
                row.fill(0.0);
                // Rounding must not put a parameter that is held at a bound outside it.
                let inside = estimate[j].max(supports[j].0).min(supports[j].1);
                if (inside - estimate[j]).abs() <= 1e-9 * error {
                    estimate[j] = inside;
                }
            }
        }
        let free = geometry.null.clone();
        // A bounded parameter that follows from others, or lies on a curved restriction, is left
        // to the prior, which is zero outside its support.
        let limited = |j: &usize| {
            let (lower, upper) = supports[*j];
            constraint.is_linear() && lower < upper && (lower.is_finite() || upper.is_finite())
        };
        let limited: Vec<usize> = (0..fixed.len()).filter(limited).collect();
        let rows = map.select(Axis(0), &limited).dot(&free);
        let spanned = RowSpace::new(rows.view(), 1e-9);
        let bounded = (spanned.independent.iter().zip(spanned.inverse.columns()))
            .map(|(&k, lift)| {
                let j = limited[k];
                Bounded::new(j, supports[j], estimate[j], rows.row(k).to_owned(), lift.to_owned())
            })
            .collect();
        let surface = (!constraint.is_linear()).then(|| Surface {
            constraint,
            target,
            normals: geometry.span.clone(),
        });
        Ok(Self { base, estimate, map, free, fixed, bounded, surface })
    }

    pub fn dimension(&self) -> usize {
        self.free.ncols()
    }

    /// `None` where no point of a curved restriction lies over `x`.
    pub fn place(&self, x: &Vector) -> Option<Place> {
        let (mut y, mut bends, mut log_volume) = (x.clone(), Vec::new(), 0.0);
        for bounded in &self.bounded {
            let moved = bounded.row.dot(x);
            let bend = bounded.bend(moved);
            y.scaled_add(bend[0] - self.estimate[bounded.param] - moved, &bounded.lift);
            log_volume += bend[1].ln();
            bends.push(bend);
        }
        let mut a = self.free.dot(&y) + &self.base;
        let contact = match &self.surface {
            Some(surface) => Some(surface.meet(&mut a)?),
            None => None,
        };
        log_volume += contact.as_ref().map_or(0.0, |contact| contact.log_volume);
        let mut params = self.map.dot(&(&a - &self.base)) + &self.estimate;
        for (bounded, bend) in self.bounded.iter().zip(&bends) {
            params[bounded.param] = bend[0];
        }
        Some(Place { a, params, log_volume, bends, contact })
    }

    /// The gradient in `x` of the log volume plus a function of `a` and one of the parameters.
    pub fn pull_back(&self, place: &Place, mut in_a: Vector, mut in_params: Vector) -> Vector {
        // A prior can be steep beside a bound, so that part is kept out of sums that cancel.
        let steep: Vec<f64> =
            self.bounded.iter().map(|b| std::mem::take(&mut in_params[b.param])).collect();
        in_a += &in_params.dot(&self.map);
        if let Some(contact) = &place.contact {
            in_a += &contact.volume_gradient;
            in_a -= &in_a.dot(&contact.inverse).dot(&contact.jacobian);
        }
        let in_y = in_a.dot(&self.free);
        let mut in_x = in_y.clone();
        for ((bounded, [_, slope, rate]), steep) in self.bounded.iter().zip(&place.bends).zip(steep)
        {
            let along = bounded.lift.dot(&in_y);
            in_x.scaled_add((along + steep) * slope - along + rate, &bounded.row);
        }
        in_x
    }
}
