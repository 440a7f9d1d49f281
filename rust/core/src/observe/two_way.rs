//! Clusters in two dimensions. The sums of the one with more clusters are the observations, and
//! statistics are rescaled for the other (MacKinnon, Nielsen and Webb, 2024).

use std::{collections::HashMap, sync::Arc};

use super::{Degrees, Resampling, RowMap, Scheme, Weights, clusters::Clusters};
use crate::{
    error::{Result, require},
    linalg::Matrix,
    rows::{Mixed, Source, Table, cross_product},
};

impl Scheme {
    pub fn two_way(
        rows: Weights,
        first: &[usize],
        second: &[usize],
        moments: usize,
    ) -> Result<Self> {
        let [mut first, mut second] = [first, second].map(|labels| Clusters::new(labels, &rows));
        if second.rows() > first.rows() {
            std::mem::swap(&mut first, &mut second);
        }
        let fewer = second.rows();
        require!(
            fewer > 1,
            "one dimension of the clusters has a single label; cluster by the other alone"
        );
        let mut numbers = HashMap::new();
        let cell = |pair: (&usize, &usize)| {
            let next = numbers.len();
            *numbers.entry((*pair.0, *pair.1)).or_insert(next)
        };
        let cells: Vec<usize> = first.labels.iter().zip(&second.labels).map(cell).collect();
        Ok(Self {
            crossed: vec![Arc::new(second), Arc::new(Clusters::new(&cells, &rows))],
            degrees: Degrees::Fixed(fewer as f64 - 1.0),
            resampling: Resampling::Refused(
                "two-way clusters cannot be resampled; use the fit's own calibration, or cluster one way",
            ),
            ..Self::of_clusters(rows, first, moments)?
        })
    }

    /// The three estimates of the sum of `g g'` under two-way clusters: by each dimension, and by
    /// both less their cells. The rows of `g` are the data's, to be mixed by `mix`.
    pub fn two_way_meats(&self, g: &Table, mix: Option<&Matrix>) -> Vec<Matrix> {
        let meat = |map: &Arc<dyn RowMap>| {
            let (sums, count) = (map.table(g), map.rows() as f64);
            let sums = Mixed::new(&sums, mix);
            cross_product(&sums, &vec![count / (count - 1.0); sums.rows()], &sums)
        };
        let mut meats: Vec<Matrix> = self.map.iter().chain(&self.crossed).map(meat).collect();
        meats[2] = &meats[0] + &meats[1] - &meats[2];
        meats
    }
}
