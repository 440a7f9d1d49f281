//! Independent solves on remote rows, run side by side so that their passes share round trips.
//!
//! Each solve has a thread, which sleeps while its pass is away. The caller's thread collects one
//! request from every solve that is awake, and sends them together.

use std::{
    cell::RefCell,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::{Sender, channel},
    },
    thread,
};

use crate::{Control, Error, control::Transport, error::Result};

/// The most solves of one job that run side by side.
const MOST_SOLVES: usize = 64;

enum Message {
    Ask(Vec<f64>, Sender<Vec<Vec<f64>>>),
    /// The number of solves that are awake changes by this much.
    Awake(isize),
}

thread_local! {
    static LINE: RefCell<Option<Sender<Message>>> = const { RefCell::new(None) };
}

/// Each partition's reply to one request.
pub(crate) fn ask(transport: &dyn Transport, request: Vec<f64>) -> Result<Vec<Vec<f64>>> {
    let Some(line) = LINE.with_borrow(Clone::clone) else {
        return transport.exchange(vec![request])?.pop().ok_or(Error::Interrupted);
    };
    let (reply, replies) = channel();
    line.send(Message::Ask(request, reply)).map_err(|_| Error::Interrupted)?;
    replies.recv().map_err(|_| Error::Interrupted)
}

/// A solve's place on the line, given up even if it unwinds.
struct Awake(Sender<Message>);

impl Drop for Awake {
    fn drop(&mut self) {
        LINE.set(None);
        let _ = self.0.send(Message::Awake(-1));
    }
}

/// Runs `task` for each index. A task may divide again, and its parts join the same round trips.
pub(super) fn map<T: Send>(
    transport: &dyn Transport,
    control: &Control,
    count: usize,
    task: &(dyn Fn(usize) -> Result<T> + Sync),
) -> Result<Vec<T>> {
    let slots: Vec<Mutex<Option<Result<T>>>> = (0..count).map(|_| Mutex::new(None)).collect();
    let (next, solves) = (AtomicUsize::new(0), count.min(MOST_SOLVES));
    let work = |line: Sender<Message>| {
        LINE.set(Some(line.clone()));
        let _awake = Awake(line);
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(slot) = slots.get(index) else { break };
            *slot.lock().unwrap_or_else(PoisonError::into_inner) = Some(task(index));
        }
    };
    let outer = LINE.with_borrow(Clone::clone);
    let (own, messages) = channel();
    let line = outer.clone().unwrap_or(own);
    let _ = line.send(Message::Awake(solves as isize - isize::from(outer.is_some())));
    let outcome = thread::scope(|scope| {
        for line in std::iter::repeat_n(line, solves) {
            scope.spawn(|| work(line));
        }
        let (mut awake, mut waiting) = (0, Vec::new());
        // Returning drops the line, which wakes every solve with an error.
        for message in messages.into_iter().take(if outer.is_some() { 0 } else { usize::MAX }) {
            match message {
                Message::Ask(request, reply) => waiting.push((request, reply)),
                Message::Awake(change) => awake += change,
            }
            if !waiting.is_empty() && waiting.len() as isize >= awake {
                control.poll()?;
                let (requests, senders): (Vec<_>, Vec<Sender<_>>) = waiting.drain(..).unzip();
                for (sender, replies) in senders.into_iter().zip(transport.exchange(requests)?) {
                    let _ = sender.send(replies);
                }
            }
        }
        Ok(())
    });
    outer.iter().for_each(|line| _ = line.send(Message::Awake(1)));
    outcome?;
    slots
        .into_iter()
        .filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner))
        .collect()
}
