//! Rows held in partitions elsewhere. A query goes out as a short list of numbers, and each
//! partition's sums come back as another. Both ends run the same release, so this is no stored format.

use std::sync::Arc;

use super::{
    Contrast, Coordinates, Design, Family, Guess, Lever, Part, Partitions, Query, Response, Store,
};
use crate::{
    Control,
    control::Transport,
    divergence::Rho,
    error::{Result, input},
    linalg::Matrix,
    rows::{Member, Order, Pass, Sums, Weighting, lockstep},
};

const PARTS: [Part; 3] = [Part::Regressors, Part::Instruments, Part::Response];
const ORDERS: [Order; 3] = [Order::Gradient, Order::Hessian, Order::Full];
const WEIGHTINGS: [Weighting; 4] = [
    Weighting::Criterion,
    Weighting::ImpliedJacobian,
    Weighting::ImpliedGram,
    Weighting::ScoreProducts,
];
const FAMILIES: [Family; 7] = [
    Family::Gaussian,
    Family::Binomial,
    Family::Poisson,
    Family::QuasiPoisson,
    Family::Gamma,
    Family::NegativeBinomial,
    Family::Tweedie,
];

/// The built-in functions, in the order of their codes.
fn rhos(gamma: f64) -> [Rho; 8] {
    [
        Rho::Log,
        Rho::Exp,
        Rho::Quadratic,
        Rho::Clipped,
        Rho::Hellinger,
        Rho::Power(gamma),
        Rho::Linear,
        Rho::HalfExp,
    ]
}

#[derive(Default)]
struct Writer(Vec<f64>);

impl Writer {
    fn numbers(&mut self, numbers: &[f64]) -> &mut Self {
        self.0.extend(numbers);
        self
    }

    fn choice<T: PartialEq>(&mut self, choices: &[T], chosen: T) -> &mut Self {
        self.numbers(&[choices.iter().position(|choice| *choice == chosen).unwrap_or(0) as f64])
    }

    fn list(&mut self, list: Option<&[f64]>) -> &mut Self {
        self.numbers(&[list.map_or(-1.0, |list| list.len() as f64)])
            .numbers(list.unwrap_or_default())
    }

    fn optional(&mut self, number: Option<f64>) -> &mut Self {
        self.list(Some(number.as_slice()))
    }

    fn sums(&mut self, sums: &Sums) -> &mut Self {
        self.numbers(&[sums.value, sums.mass, sums.lowest, sums.highest]);
        for part in sums.parts() {
            self.list(Some(part));
        }
        self.optional(sums.crowd.cut);
        for Member { v, weight, g } in &sums.crowd.members {
            self.numbers(&[*v, *weight]).list(Some(g));
        }
        self
    }

    fn matrix(&mut self, matrix: Option<&Matrix>) -> &mut Self {
        let entries: Option<Vec<f64>> = matrix.map(|matrix| matrix.iter().copied().collect());
        self.list(entries.as_deref()).numbers(&[matrix.map_or(0, Matrix::nrows) as f64])
    }

    fn coordinates(&mut self, coordinates: &Coordinates) -> &mut Self {
        let Response { family, link, extra } = coordinates.response;
        self.choice(&FAMILIES, family).choice(family.links(), link).numbers(&[extra]);
        self.matrix(coordinates.regressor_mix.as_ref()).matrix(coordinates.instrument_mix.as_ref());
        self.list(coordinates.anchor.as_deref()).numbers(&[coordinates.gain])
    }
}

struct Reader<'a>(&'a [f64]);

fn garbled() -> crate::Error {
    input!(
        "a worker could not read a message; the client and the workers must run the same version of elrs"
    )
}

impl<'a> Reader<'a> {
    fn number(&mut self) -> Result<f64> {
        self.0.split_off_first().copied().ok_or_else(garbled)
    }

    fn choice<T: Clone>(&mut self, choices: &[T]) -> Result<T> {
        choices.get(self.number()? as usize).cloned().ok_or_else(garbled)
    }

    fn list(&mut self) -> Result<Option<&'a [f64]>> {
        let length = self.number()?;
        (length >= 0.0).then(|| self.0.split_off(..length as usize).ok_or_else(garbled)).transpose()
    }

    fn optional(&mut self) -> Result<Option<f64>> {
        Ok(self.list()?.and_then(|list| list.first().copied()))
    }

    /// The sums that fill the rest of a message, with all weights multiplied by `scale`.
    fn sums(mut self, scale: f64) -> Result<Sums> {
        let mut sums = Sums::default();
        (sums.value, sums.mass) = (self.number()? * scale, self.number()? * scale);
        (sums.lowest, sums.highest) = (self.number()?, self.number()?);
        for part in sums.parts_mut() {
            part.extend(self.list()?.unwrap_or_default().iter().map(|sum| sum * scale));
        }
        sums.crowd.cut = self.optional()?;
        while !self.0.is_empty() {
            let (v, weight) = (self.number()?, self.number()? * scale);
            let g = self.list()?.unwrap_or_default().to_vec();
            sums.crowd.members.push(Member { v, weight, g });
        }
        Ok(sums)
    }

    fn matrix(&mut self) -> Result<Option<Matrix>> {
        let (entries, rows) = (self.list()?, self.number()? as usize);
        let shaped = |entries: &[f64]| {
            Matrix::from_shape_vec((rows, entries.len() / rows.max(1)), entries.to_vec())
        };
        entries.map(shaped).transpose().map_err(|_| garbled())
    }

    fn given_matrix(&mut self) -> Result<Matrix> {
        self.matrix()?.ok_or_else(garbled)
    }

    fn coordinates(&mut self) -> Result<Coordinates> {
        let family = self.choice(&FAMILIES)?;
        Ok(Coordinates {
            response: Response {
                family,
                link: self.choice(family.links())?,
                extra: self.number()?,
            },
            regressor_mix: self.matrix()?,
            instrument_mix: self.matrix()?,
            anchor: self.list()?.map(<[f64]>::to_vec),
            gain: self.number()?,
        })
    }
}

/// `scale` is the factor that the partitions' weights lack.
fn request(query: Query, pass: &Pass, scale: f64) -> Result<Vec<f64>> {
    let gamma = if let Rho::Power(gamma) = pass.rho { *gamma } else { 0.0 };
    let kind = std::mem::discriminant(pass.rho);
    let rho = rhos(gamma).iter().position(|rho| std::mem::discriminant(rho) == kind);
    let rho = rho.ok_or_else(|| input!("a user's divergence cannot run on distributed rows; use a built-in method or CressieRead"))?;
    let mut out = Writer::default();
    out.numbers(&[gamma, rho as f64])
        .choice(&ORDERS, pass.order)
        .choice(&WEIGHTINGS, pass.weighting)
        .optional(pass.margin)
        .list(Some(pass.lambda));
    match query {
        Query::Columns { part, center, mix, shift } => {
            out.numbers(&[0.0]).choice(&PARTS, part).list(center).matrix(mix).list(shift)
        }
        Query::Index { coordinates, theta } => {
            out.numbers(&[1.0]).coordinates(coordinates).list(Some(theta))
        }
        Query::Quasi { coordinates, guess } => match guess {
            Guess::Params { theta, expected } => out
                .numbers(&[2.0])
                .coordinates(coordinates)
                .list(Some(theta))
                .numbers(&[expected.into()]),
            Guess::Means { mean, share } => {
                out.numbers(&[3.0]).coordinates(coordinates).list(Some(&[mean, share]))
            }
        },
        Query::Gradients { coordinates, points } => {
            out.numbers(&[5.0]).coordinates(coordinates).list(Some(points))
        }
        Query::Leverage { coordinates, lever } => {
            out.numbers(&[4.0]).coordinates(coordinates).list(Some(lever.theta));
            for mix in [lever.mix, lever.surplus] {
                out.matrix(Some(&(mix * scale.sqrt())));
            }
            lever.contrasts.iter().fold(&mut out, |out, Contrast { columns, paired }| {
                out.matrix(Some(columns)).numbers(&[(*paired).into()])
            })
        }
    };
    Ok(out.0)
}

/// One partition's answer to a request; `scores` receives its rows' unnormalised probabilities.
pub(crate) fn reply(
    design: &Design,
    [weights, counts]: [Option<&[f64]>; 2],
    request: &[f64],
    scores: Option<&mut [f64]>,
) -> Result<Vec<f64>> {
    let mut read = Reader(request);
    let gamma = read.number()?;
    let (rho, order, weighting) =
        (read.choice(&rhos(gamma))?, read.choice(&ORDERS)?, read.choice(&WEIGHTINGS)?);
    // The worker's own scheduler shares out its cores.
    let control = Control { threads: Some(1), ..Control::default() };
    let pass = Pass {
        weighting,
        margin: read.optional()?,
        ..Pass::new(read.list()?.unwrap_or_default(), &rho, order, weights, &control)
    };
    let (kind, mut sums) = (read.number()?, Sums::default());
    if kind == 0.0 {
        let (part, center, mix) = (read.choice(&PARTS)?, read.list()?, read.matrix()?);
        design.answer(
            Query::Columns { part, center, mix: mix.as_ref(), shift: read.list()? },
            &pass,
            &mut sums,
            scores,
        )?;
    } else {
        let coordinates = &read.coordinates()?;
        let (mix, surplus, mut contrasts);
        let query = match (kind, read.list()?.unwrap_or_default()) {
            (1.0, theta) => Query::Index { coordinates, theta },
            (2.0, theta) => Query::Quasi {
                coordinates,
                guess: Guess::Params { theta, expected: read.number()? > 0.0 },
            },
            (3.0, &[mean, share]) => {
                Query::Quasi { coordinates, guess: Guess::Means { mean, share } }
            }
            (4.0, theta) => {
                (mix, surplus, contrasts) =
                    (read.given_matrix()?, read.given_matrix()?, Vec::new());
                while !read.0.is_empty() {
                    contrasts.push(Contrast {
                        columns: read.given_matrix()?,
                        paired: read.number()? > 0.0,
                    });
                }
                let lever =
                    Lever { theta, mix: &mix, surplus: &surplus, contrasts: &contrasts, counts };
                Query::Leverage { coordinates, lever }
            }
            (5.0, points) => Query::Gradients { coordinates, points },
            _ => return Err(garbled()),
        };
        design.answer(query, &pass, &mut sums, scores)?;
    }
    let mut out = Writer::default();
    sums.crowd.trim();
    out.sums(&sums);
    Ok(out.0)
}

/// Partitions that carry their own weights.
#[derive(Clone)]
pub struct Remote {
    /// Reaches the partitions.
    pub transport: Arc<dyn Transport>,
    /// The rows in all.
    pub rows: usize,
    /// The numbers of regressors and of instruments.
    pub widths: (usize, Option<usize>),
    /// The number of observations, counts included.
    pub total: f64,
    /// The factor that makes the partitions' weights sum to `total`.
    pub scale: f64,
}

impl Store for Remote {
    fn rows(&self) -> usize {
        self.rows
    }

    fn width(&self, part: Part) -> usize {
        match part {
            Part::Regressors => self.widths.0,
            Part::Instruments => self.widths.1.unwrap_or(self.widths.0),
            Part::Response => 1,
        }
    }

    fn answer(
        &self,
        query: Query,
        pass: &Pass,
        sums: &mut Sums,
        scores: Option<&mut [f64]>,
    ) -> Result<()> {
        if scores.is_some() {
            self.design()?;
        }
        let transport = pass.control.transport.as_ref().unwrap_or(&self.transport);
        let replies = lockstep::ask(&**transport, request(query, pass, self.scale)?)?;
        // Leverages are not linear in the weights, so their request carries the scale.
        let scale = if matches!(query, Query::Leverage { .. }) { 1.0 } else { self.scale };
        for (index, reply) in replies.iter().enumerate() {
            let own = Reader(reply).sums(scale)?;
            if index == 0 { *sums = own } else { sums.add(&own) }
        }
        Ok(())
    }

    fn design(&self) -> Result<&Design> {
        Err(input!(
            "this needs the rows in one process, and they are distributed; chi-square, F and small-sample tests, intervals, regions, \
             covariances and Monte Carlo multiple tests work from sums, and for the rest, fit a sample in memory"
        ))
    }

    fn partitions(&self) -> Option<Partitions> {
        Some(Partitions { transport: self.transport.clone(), total: self.total, scale: self.scale })
    }
}
