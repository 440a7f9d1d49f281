//! Functions of the parameters that a hypothesis holds at given values.

use std::sync::Arc;

use crate::{
    linalg::{Matrix, RowSpace, Vector, all_finite, congruence, norm},
    model::Derivatives,
};

/// One function, in the frame's coordinates.
#[derive(Clone, Debug)]
pub(crate) enum Row {
    Linear {
        at_center: f64,
        slope: Vector,
    },
    /// A single expression in the user's parameters, which are `origin + map a`.
    Curved {
        expr: Arc<Derivatives>,
        origin: Vector,
        map: Matrix,
    },
}

impl Row {
    pub fn value(&self, a: &Vector) -> f64 {
        self.excess(a, 0.0)
    }

    /// The value less `target`, without the rounding of a large value's last digits where it can.
    pub fn excess(&self, a: &Vector, target: f64) -> f64 {
        match self {
            Self::Linear { at_center, slope } => (at_center - target) + slope.dot(a),
            Self::Curved { expr, origin, map } => {
                expr.values.at(&(origin + &map.dot(a)).to_vec())[0] - target
            }
        }
    }

    pub fn gradient(&self, a: &Vector) -> Vector {
        match self {
            Self::Linear { slope, .. } => slope.clone(),
            Self::Curved { expr, origin, map } => {
                let mut gradient = Vector::zeros(a.len());
                for (slope, &(_, param)) in
                    expr.first.at(&(origin + &map.dot(a)).to_vec()).iter().zip(&expr.first_index)
                {
                    gradient.scaled_add(*slope, &map.row(param));
                }
                gradient
            }
        }
    }

    fn hessian(&self, a: &Vector) -> Option<Matrix> {
        let Self::Curved { expr, origin, map } = self else { return None };
        let mut hessian = Matrix::zeros((origin.len(), origin.len()));
        for (bend, &(_, i, j)) in
            expr.second.at(&(origin + &map.dot(a)).to_vec()).iter().zip(&expr.second_index)
        {
            (hessian[[i, j]], hessian[[j, i]]) = (*bend, *bend);
        }
        Some(congruence(hessian.view(), map))
    }
}

/// Independent functions; the values that they must take are passed beside them.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub rows: Vec<Row>,
    /// The geometry, if it is the same everywhere.
    flat: Option<Arc<RowSpace>>,
}

impl Constraint {
    /// Gradients that leave less than this share of themselves new are dependent.
    pub const DEPENDENT: f64 = 1e-11;

    pub fn new(rows: Vec<Row>, dimension: usize) -> Self {
        let mut constraint = Self { rows, flat: None };
        if constraint.is_linear() {
            constraint.flat = constraint.geometry(&Vector::zeros(dimension));
        }
        constraint
    }

    pub fn is_linear(&self) -> bool {
        self.rows.iter().all(|row| matches!(row, Row::Linear { .. }))
    }

    pub fn values(&self, a: &Vector) -> Vector {
        self.rows.iter().map(|row| row.value(a)).collect()
    }

    pub fn excess(&self, a: &Vector, target: &Vector) -> Vector {
        self.rows.iter().zip(target).map(|(row, target)| row.excess(a, *target)).collect()
    }

    pub fn jacobian(rows: &[Row], a: &Vector) -> Matrix {
        let mut jacobian = Matrix::zeros((rows.len(), a.len()));
        jacobian
            .rows_mut()
            .into_iter()
            .zip(rows)
            .for_each(|(mut out, row)| out.assign(&row.gradient(a)));
        jacobian
    }

    /// The normal and tangent directions at `a`; `None` where the functions are singular.
    pub fn geometry(&self, a: &Vector) -> Option<Arc<RowSpace>> {
        self.flat.clone().or_else(|| {
            let space = RowSpace::new(Self::jacobian(&self.rows, a).view(), 0.1 * Self::DEPENDENT);
            (space.independent.len() == self.rows.len()).then(|| Arc::new(space))
        })
    }

    /// The Hessian of the Lagrangian, from that of the criterion.
    pub fn lagrangian(&self, a: &Vector, hessian: &Matrix, multipliers: &Vector) -> Matrix {
        let mut total = hessian.clone();
        for (row, multiplier) in self.rows.iter().zip(multipliers) {
            if let Some(bend) = row.hessian(a) {
                total.scaled_add(-multiplier, &bend);
            }
        }
        total
    }

    /// The point near `a` where the functions take their targets, by damped Gauss-Newton steps.
    pub fn retract(&self, mut a: Vector, target: &Vector) -> Option<Vector> {
        for _ in 0..100 {
            let inverse = &self.geometry(&a)?.inverse;
            let step = inverse.dot(&self.excess(&a, target));
            let (size, scale) = (norm(&step), 1.0 + norm(&a));
            if self.flat.is_some() || size <= 1e-13 * scale {
                return Some(a - step).filter(|a| all_finite(a));
            }
            let closer = (0..30).map(|halvings| &a - &(&step * 0.5_f64.powi(halvings)));
            match closer
                .into_iter()
                .find(|next| norm(&inverse.dot(&self.excess(next, target))) < 0.999_999 * size)
            {
                Some(next) => a = next,
                None => return (size <= 1e-7 * scale).then_some(a),
            }
        }
        None
    }
}
