//! The primary sampling units (PSUs) of a design, numbered by stratum.

use std::ops::Range;

use crate::error::{Result, require};

#[derive(Debug)]
pub(super) struct Stratum {
    pub units: Range<usize>,
    /// The share of its population's PSUs that was sampled.
    pub fraction: f64,
    /// What messages call it.
    pub name: String,
}

#[derive(Debug)]
pub(super) struct Units {
    pub of_row: Vec<u32>,
    pub count: usize,
    pub strata: Vec<Stratum>,
}

/// Each key's position among the distinct ones, and those in order.
fn numbered(keys: impl Iterator<Item = u128> + Clone, rows: usize) -> (Vec<u32>, Vec<u128>) {
    let span = keys.clone().max().map_or(0, |most| most + 1);
    if span > 4 * rows as u128 {
        let mut sorted: Vec<(u128, u32)> = keys.zip(0..).collect();
        sorted.sort_unstable();
        let (mut places, mut distinct) = (vec![0; rows], Vec::new());
        for (key, row) in sorted {
            if distinct.last() != Some(&key) {
                distinct.push(key);
            }
            places[row as usize] = distinct.len() as u32 - 1;
        }
        return (places, distinct);
    }
    let (mut places, mut distinct) = (vec![0_u32; span as usize], Vec::new());
    keys.clone().for_each(|key| places[key as usize] = 1);
    for (key, place) in places.iter_mut().enumerate().filter(|own| *own.1 > 0) {
        *place = distinct.len() as u32;
        distinct.push(key as u128);
    }
    (keys.map(|key| places[key as usize]).collect(), distinct)
}

impl Units {
    pub fn new(
        rows: usize,
        strata: Option<(&[usize], &[String])>,
        psu: Option<&[usize]>,
        fpc: Option<&[f64]>,
    ) -> Result<Self> {
        let width = psu
            .map_or(rows as u128, |labels| labels.iter().max().map_or(1, |most| *most as u128 + 1));
        let key = |row: usize| {
            strata.map_or(0, |own| own.0[row]) as u128 * width
                + psu.map_or(row, |own| own[row]) as u128
        };
        let (of_row, keys) = numbered((0..rows).map(key), rows);
        let mut given = vec![0.0; if fpc.is_some() { keys.len() } else { 0 }];
        let values = || of_row.iter().map(|unit| *unit as usize).zip(fpc.unwrap_or_default());
        values().for_each(|(unit, value)| given[unit] = *value);
        let varying = values().find(|(unit, value)| given[*unit] != **value).map(|own| own.0);
        let counts = given.iter().any(|value| *value > 1.0);

        let (mut all, mut start) = (Vec::new(), 0);
        while let Some(first) = keys.get(start) {
            let label = first / width;
            let units = start..keys.partition_point(|key| *key < (label + 1) * width);
            let name = strata.map_or("the sample".into(), |(_, names)| {
                let name = names.get(label as usize).cloned();
                format!("stratum '{}'", name.unwrap_or_else(|| label.to_string()))
            });
            let own = given.get(units.clone()).unwrap_or(&[0.0]);
            require!(
                own.iter().all(|value| *value == own[0])
                    && varying.is_none_or(|unit| !units.contains(&unit)),
                "fpc varies within {name}; it must hold the stratum's number of PSUs in the population, or the share of them that was sampled"
            );
            let fraction = if counts { units.len() as f64 / own[0] } else { own[0] };
            require!(
                fraction <= 1.0,
                "fpc says that {name} has {} PSUs in the population, but {} were sampled; give counts of PSUs in every stratum, or else sampling fractions",
                own[0],
                units.len()
            );
            start = units.end;
            all.push(Stratum { units, fraction, name });
        }
        Ok(Self { of_row, count: keys.len(), strata: all })
    }
}
