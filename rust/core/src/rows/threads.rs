//! The thread pool, and dividing work over it with results in a fixed order.

use std::{
    cell::Cell,
    sync::{
        Mutex, OnceLock, PoisonError,
        atomic::{
            AtomicUsize,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
    time::{Duration, Instant},
};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::lockstep;
use crate::{Control, error::Result};

fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// `ELRS_THREADS` if it is set, up to the number of cores.
pub(crate) fn default_threads() -> usize {
    static THREADS: OnceLock<usize> = OnceLock::new();
    *THREADS.get_or_init(|| {
        let wanted = std::env::var("ELRS_THREADS").ok().and_then(|text| text.trim().parse().ok());
        wanted.unwrap_or(usize::MAX).clamp(1, cores())
    })
}

/// One process's helper threads. A forked child inherits the pool without its threads, so it
/// appends a pool of its own; the chain has no lock that a fork could leave held.
#[derive(Default)]
struct Pools(OnceLock<(u32, Option<ThreadPool>, Box<Pools>)>);

fn pool() -> Option<&'static ThreadPool> {
    static POOLS: Pools = Pools(OnceLock::new());
    let process = std::process::id();
    let mut link = &POOLS;
    loop {
        if link.0.get().is_none() {
            let builder = ThreadPoolBuilder::new().num_threads((cores() - 1).max(1));
            let built = builder.thread_name(|index| format!("elrs-{index}")).build().ok();
            // If another thread was first, its pool serves.
            let _ = link.0.set((process, built, Box::default()));
        }
        let (owner, pool, next) = link.0.get()?;
        if *owner == process {
            return pool.as_ref();
        }
        link = next;
    }
}

thread_local! {
    /// Set while this thread works on a divided job, whose parts then do not divide again.
    static BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Marks the thread busy, and counts it as finished even if it unwinds.
struct Shift<'a>(&'a AtomicUsize);

impl<'a> Shift<'a> {
    fn begin(finished: &'a AtomicUsize) -> Self {
        BUSY.set(true);
        Self(finished)
    }
}

impl Drop for Shift<'_> {
    fn drop(&mut self) {
        BUSY.set(false);
        self.0.fetch_add(1, Release);
    }
}

/// Runs `task` for each index, and reports progress to the monitor.
pub(crate) fn map<T: Send>(
    control: &Control,
    count: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let monitor = control.monitor.as_ref().filter(|_| count > 1 && !BUSY.get());
    let report = |done| monitor.iter().for_each(|monitor| monitor.progress(done, count));
    divide(control, count, true, &task, &report)
}

/// Runs `task` for each index, on several threads only if that is `worthwhile`.
pub(crate) fn map_quietly<T: Send>(
    control: &Control,
    count: usize,
    worthwhile: bool,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    divide(control, count, worthwhile, &task, &|_| ())
}

/// Runs `task` on each of two inputs, on two threads only if that is `worthwhile`.
pub fn both<A: Send, T: Send>(
    control: &Control,
    worthwhile: bool,
    inputs: [A; 2],
    task: impl Fn(A) -> Result<T> + Sync,
) -> Result<[T; 2]> {
    let inputs = inputs.map(|input| Mutex::new(Some(input)));
    let take = |index: usize| inputs[index].lock().unwrap_or_else(PoisonError::into_inner).take();
    let outputs = map_quietly(control, 2, worthwhile, |index| take(index).map(&task).transpose())?;
    let mut outputs = outputs.into_iter().flatten();
    Ok([(); 2].map(|()| outputs.next().expect("each input is taken once")))
}

fn divide<T: Send>(
    control: &Control,
    count: usize,
    worthwhile: bool,
    task: &(dyn Fn(usize) -> Result<T> + Sync),
    report: &dyn Fn(usize),
) -> Result<Vec<T>> {
    if let Some(transport) = control.transport.as_ref().filter(|_| count > 1) {
        return lockstep::map(&**transport, control, count, task);
    }
    let threads = control.threads.unwrap_or_else(default_threads).min(cores()).min(count);
    let Some(pool) = (worthwhile && threads > 1 && !BUSY.get()).then(pool).flatten() else {
        let run = |index| {
            control.poll()?;
            task(index).inspect(|_| report(index + 1))
        };
        return (0..count).map(run).collect();
    };
    let slots: Vec<Mutex<Option<Result<T>>>> = (0..count).map(|_| Mutex::new(None)).collect();
    let (next, done, finished) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicUsize::new(0));
    let work = |report: &dyn Fn(usize)| {
        let _shift = Shift::begin(&finished);
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(slot) = slots.get(index) else { break };
            let result = control.poll().and_then(|()| task(index));
            if result.is_err() {
                next.store(count, Relaxed);
            }
            *slot.lock().unwrap_or_else(PoisonError::into_inner) = Some(result);
            report(done.fetch_add(1, Relaxed) + 1);
        }
    };
    // The caller works too, and keeps polling while it waits: only its thread can see Ctrl-C.
    pool.in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| work(&|_| ()));
        }
        work(report);
        let waiting = Instant::now();
        while finished.load(Acquire) < threads {
            if waiting.elapsed() < Duration::from_millis(5) {
                std::thread::yield_now();
            } else {
                control.poll()?;
                std::thread::sleep(Duration::from_micros(200));
            }
        }
        Ok(())
    })?;
    report(count);
    slots
        .into_iter()
        .filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner))
        .collect()
}
