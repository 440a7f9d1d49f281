//! How columns in memory answer each query.

use super::{Design, Part, Query, Store, index, mean};
use crate::{
    error::Result,
    rows::{Mixed, Pass, Source, Sums},
};

impl Store for Design {
    fn rows(&self) -> usize {
        self.regressors.rows()
    }

    fn width(&self, part: Part) -> usize {
        self.part(part).width()
    }

    fn answer(
        &self,
        query: Query,
        pass: &Pass,
        sums: &mut Sums,
        scores: Option<&mut [f64]>,
    ) -> Result<()> {
        match query {
            Query::Columns { part, center, mix, shift } => mean::pass(
                &Mixed { source: self.part(part), center, mix, shift },
                pass,
                sums,
                scores,
            ),
            Query::Index { coordinates, theta } => {
                index::Rows::new(self, coordinates).pass(theta, pass, sums, scores)
            }
            Query::Quasi { coordinates, guess } => {
                index::Rows::new(self, coordinates).quasi(guess, pass, sums)
            }
            Query::Gradients { coordinates, points } => index::Rows::new(self, coordinates)
                .gradients(points, self.regressors.width(), pass, sums),
            Query::Leverage { coordinates, lever } => {
                index::Rows::new(self, coordinates).leverage(lever, pass, sums, scores)
            }
        }
    }

    fn design(&self) -> Result<&Design> {
        Ok(self)
    }
}
