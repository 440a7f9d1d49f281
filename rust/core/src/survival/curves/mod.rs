//! Survival curves by group, with likelihood-ratio intervals and bands.

mod area;
mod compare;
mod level;
mod log_rank;
mod path;
mod product;
mod quantile;
mod risk;

use std::sync::Arc;

pub use compare::{Comparison, Contrast, Measure, Pair};
use ndarray::Array1;
pub use risk::Step;

use self::{
    area::Area,
    level::Level,
    path::Path,
    quantile::Crossing,
    risk::{Group, last},
};
use super::{
    root::Root,
    times::{Kind, Times, observed},
};
use crate::{
    Control, Reference,
    censored::rounding::Rounding,
    distribution::{check_alpha, normal_pdf},
    error::{Result, input, require},
    observe::Weights,
    rows::threads,
};

/// Times above which a second thread repays the cost of waking it.
const THREADED_SIZE: usize = 2_000;

/// For one group, the numbers of points over which limits are wanted, and the root of their level.
type Wanted = (Vec<usize>, f64);

/// An estimate with its likelihood-ratio interval.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate; NaN if the data do not determine it.
    pub estimate: f64,
    /// The lower end.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

/// Intervals that hold for one group at all of these times together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Band {
    /// The event times in the range that somebody survives.
    pub times: Vec<f64>,
    /// Survival beyond each.
    pub rows: Vec<Estimate>,
    /// The statistic at the ends; NaN if there are no such times.
    pub critical_value: f64,
}

/// Which curve each row belongs to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Groups<'a> {
    /// For each row, a position in `names`.
    pub labels: &'a [usize],
    /// What messages call the groups.
    pub names: &'a [String],
}

impl<'a> Groups<'a> {
    /// Groups from each row's position among their names.
    pub fn new(labels: &'a [usize], names: &'a [String]) -> Self {
        Self { labels, names }
    }
}

/// Kaplan-Meier curves. Results are by group, and then by argument. Cloning is cheap.
///
/// A hypothesis may put a hazard just after 0 and after each censored time, where no event was
/// seen. So a group without events has real intervals.
#[derive(Clone, Debug)]
pub struct Curves {
    groups: Arc<[Group]>,
    names: Arc<[String]>,
    /// The distinct times, and those of them with an event.
    times: Arc<Vec<f64>>,
    event_times: Arc<Vec<f64>>,
    rounding: Rounding,
    control: Control,
}

/// One curve for each group, or one for all rows. `freq_weights` equal repeated rows.
pub fn curves(
    times: Times,
    groups: Option<Groups>,
    freq_weights: Option<&Array1<f64>>,
    control: &Control,
) -> Result<Curves> {
    control.validate()?;
    let weights = Weights::new(times.rows(), None, freq_weights)?;
    times.check_events(|row| weights.count(row))?;
    let names: Arc<[String]> = groups.map_or([String::from("all")].into(), |own| own.names.into());
    require!(
        groups.is_none_or(|Groups { labels, .. }| labels.len() == times.rows()
            && labels.iter().all(|label| *label < names.len())),
        "groups needs one label for each of the {} rows, below the number of names",
        times.rows()
    );
    let label = |row: usize| groups.map_or(0, |groups| groups.labels[row]);
    let mut sizes = vec![(0, 0.0); names.len()];
    for row in (0..times.rows()).filter(|row| weights.count(*row) > 0.0) {
        let size = &mut sizes[label(row)];
        *size = (size.0 + 1, size.1 + weights.count(row));
    }
    if let Some(own) = sizes.iter().position(|(rows, count)| *rows < 2 && *count < 2.0) {
        return Err(input!(
            "group '{}' has {}, too little for a curve; leave it out, or merge it with another",
            names[own],
            if sizes[own].0 == 0 { "no row with any weight" } else { "only one row" }
        ));
    }
    // Looking the labels up by themselves lets the processor wait for many at once.
    let labels: Vec<u32> = times.marks.iter().map(|mark| label(mark.row as usize) as u32).collect();
    let room =
        |size: &(usize, f64)| Group { steps: Vec::with_capacity(size.0), points: Vec::new() };
    let (mut all, mut event_times): (Vec<Group>, _) =
        (sizes.iter().map(room).collect(), Vec::new());
    for (mark, label) in times.marks.iter().zip(labels).rev() {
        let (time, weight) = (times.time(mark), weights.count(mark.row as usize));
        if weight > 0.0 {
            all[label as usize].add(time, mark.kind, weight);
            if mark.kind == Kind::Event && event_times.last() != Some(&time) {
                event_times.push(time);
            }
        }
    }
    event_times.reverse();
    all.iter_mut().for_each(|group| group.finish(times.has_entries()));
    Ok(Curves {
        groups: all.into(),
        names,
        times: times.distinct.into(),
        event_times: event_times.into(),
        rounding: times.rounding,
        control: control.clone(),
    })
}

/// The root of the critical value of a band between two Greenwood sums, by the approximation of
/// Miller and Siegmund that Hollander, McKeague and Yang (1997) use.
fn band_root(alpha: f64, first: f64, last: f64) -> f64 {
    let tail = |z: f64| normal_pdf(z) * (4.0 / z + (z - 1.0 / z) * (last / first).ln());
    Root { bracket: [1.0, f64::INFINITY], ..Root::near(3.0, 0.4, 1e-13) }
        .find(|z| (alpha / tail(z)).ln())
}

impl Curves {
    /// The same curves, whose intervals and tests use other settings.
    pub fn with_control(&self, control: &Control) -> Result<Self> {
        control.validate()?;
        Ok(Self { control: control.clone(), ..self.clone() })
    }

    /// For each group, the times at which its rows enter or leave.
    pub fn steps(&self) -> impl Iterator<Item = &[Step]> {
        self.groups.iter().map(|group| &group.steps[..])
    }

    /// For each group, Kaplan and Meier's estimate beyond each of its [`Self::steps`].
    pub fn survival(&self) -> Vec<Vec<f64>> {
        let curve = |group: &Group| {
            let factor =
                |step: &Step| if step.events > 0.0 { step.survivors / step.at_risk() } else { 1.0 };
            let running = |product: &mut f64, step: &Step| {
                *product *= factor(step);
                Some(*product)
            };
            group.steps.iter().scan(1.0, running).collect()
        };
        self.groups.iter().map(curve).collect()
    }

    fn is_large(&self) -> bool {
        self.times.len() >= THREADED_SIZE
    }

    fn observed(&self, name: &str, time: f64) -> Result<f64> {
        observed(self.rounding, &self.times, name, time)
    }

    /// A time up to which every curve is known.
    fn within(&self, name: &str, time: f64) -> Result<f64> {
        let time = self.observed(name, time)?;
        let ends = self.groups.iter().map(Group::end).zip(&*self.names);
        match ends.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((end, group)) if time > end => Err(input!(
                "{name} is {time}, beyond the follow-up of group '{group}', whose last time is censored at {end}; use at most {end}"
            )),
            _ => Ok(time),
        }
    }

    fn horizon(&self, time: f64) -> Result<f64> {
        require!(
            time > 0.0 && time.is_finite(),
            "the horizon must be positive and finite, not {time}"
        );
        self.within("the horizon", time)
    }

    fn area(&self, group: usize, horizon: f64) -> Area<'_> {
        let group = &self.groups[group];
        Area::new(&group.points[..group.before(horizon)], horizon)
    }

    fn crossing(&self, group: usize, q: f64) -> Result<Crossing<'_>> {
        require!(
            q > 0.0 && q < 1.0,
            "a quantile must lie strictly between 0 and 1, not {q}; the median is 0.5"
        );
        Ok(Crossing::new(&self.groups[group], q))
    }

    /// For each group, the limits of survival over some numbers of points, which must not fall, at
    /// its own root of a critical value. Each limit starts from the one before.
    fn limits(&self, wanted: &[Wanted]) -> Result<Vec<Vec<Estimate>>> {
        let sides =
            threads::map_quietly(&self.control, 2 * wanted.len(), self.is_large(), |task| {
                let ((lens, root), sign) = (&wanted[task / 2], [-1.0, 1.0][task % 2]);
                let (mut level, mut position) = (Level::new(&self.groups[task / 2].points, 0), 0.0);
                let limit = |len: &usize| {
                    let unit = level.unit();
                    level.len = *len;
                    position *= level.unit() / unit;
                    level.limit(sign * root, &mut position).value
                };
                Ok(lens.iter().map(limit).collect::<Vec<_>>())
            })?;
        let rows = |((group, (lens, _)), sides): ((&Group, &Wanted), &[Vec<f64>])| {
            let row = |(at, len): (usize, &usize)| Estimate {
                estimate: last(&group.points[..*len]).survival(),
                lower: sides[0][at],
                upper: sides[1][at],
            };
            lens.iter().enumerate().map(row).collect()
        };
        Ok(self.groups.iter().zip(wanted).zip(sides.chunks(2)).map(rows).collect())
    }

    /// The probability of surviving beyond each time. After a last, censored time the estimate is
    /// NaN and the interval starts at 0.
    pub fn at(&self, times: &[f64], alpha: f64) -> Result<Vec<Vec<Estimate>>> {
        let root = Reference::chi_square(1).critical_value(alpha)?.sqrt();
        let times = times.iter().map(|time| self.observed("each of times", *time));
        let times = times.collect::<Result<Vec<_>>>()?;
        let mut order: Vec<usize> = (0..times.len()).collect();
        order.sort_by(|a, b| times[*a].total_cmp(&times[*b]));
        let lens =
            |group: &Group| (order.iter().map(|at| group.through(times[*at])).collect(), root);
        let sorted = self.limits(&self.groups.iter().map(lens).collect::<Vec<_>>())?;
        let unsorted = |(group, sorted): (&Group, Vec<Estimate>)| {
            let mut rows = sorted.clone();
            for (at, row) in order.iter().zip(sorted) {
                let estimate = if times[*at] > group.end() { f64::NAN } else { row.estimate };
                rows[*at] = Estimate { estimate, ..row };
            }
            rows
        };
        Ok(self.groups.iter().zip(sorted).map(unsorted).collect())
    }

    /// What `row` gives for each group and each argument.
    fn table(
        &self,
        arguments: &[f64],
        row: impl Fn(usize, f64) -> Result<Estimate> + Sync,
    ) -> Result<Vec<Vec<Estimate>>> {
        let (groups, width) = (self.groups.len(), arguments.len());
        let task = |task: usize| row(task / width, arguments[task % width]);
        let rows = threads::map_quietly(&self.control, groups * width, self.is_large(), task)?;
        Ok((0..groups).map(|group| rows[group * width..][..width].to_vec()).collect())
    }

    /// The restricted mean survival time: the area under the curve from 0 to each horizon.
    pub fn rmst(&self, horizons: &[f64], alpha: f64) -> Result<Vec<Vec<Estimate>>> {
        let root = Reference::chi_square(1).critical_value(alpha)?.sqrt();
        self.table(horizons, |group, horizon| {
            let horizon = self.horizon(horizon)?;
            let mut area = self.area(group, horizon);
            let [lower, upper] =
                [-root, root].map(|root| horizon * area.limit(root, &mut 0.0).value);
            Ok(Estimate { estimate: horizon * area.read(0.0).value, lower, upper })
        })
    }

    /// The first time by which each share `q` has had the event. It and its upper end are infinite
    /// if follow-up ends before.
    pub fn quantile(&self, q: &[f64], alpha: f64) -> Result<Vec<Vec<Estimate>>> {
        let critical = Reference::chi_square(1).critical_value(alpha)?;
        self.table(q, |group, q| {
            let mut crossing = self.crossing(group, q)?;
            let [lower, upper] =
                crossing.accepted(critical).map(|steps| steps[steps.len() - 1].time);
            Ok(Estimate { estimate: crossing.estimate(), lower, upper })
        })
    }

    /// For each group, a band that holds the whole curve from `start` to `stop` with probability
    /// about `1 - alpha` (Hollander, McKeague and Yang, 1997).
    pub fn conf_band(
        &self,
        alpha: f64,
        start: Option<f64>,
        stop: Option<f64>,
    ) -> Result<Vec<Band>> {
        check_alpha(alpha)?;
        let start = self.observed("start", start.unwrap_or(0.0))?;
        let stop = self.observed("stop", stop.unwrap_or(f64::INFINITY))?;
        require!(start <= stop, "start is {start}, which is after stop, {stop}");
        let wanted = |group: &Group| {
            let point = |len: &usize| &group.points[len - 1];
            let lens: Vec<usize> = (group.before(start) + 1..=group.through(stop))
                .filter(|len| !point(len).is_spare() && point(len).variance.is_finite())
                .collect();
            let ends = lens.first().zip(lens.last());
            let root = ends.map(|(a, b)| band_root(alpha, point(a).variance, point(b).variance));
            (lens, root.unwrap_or(f64::NAN))
        };
        let wanted: Vec<_> = self.groups.iter().map(wanted).collect();
        let band = |((group, (lens, root)), rows): ((&Group, &Wanted), _)| Band {
            times: lens.iter().map(|len| group.points[len - 1].time).collect(),
            rows,
            critical_value: root * root,
        };
        Ok(self.groups.iter().zip(&wanted).zip(self.limits(&wanted)?).map(band).collect())
    }
}
