//! The threads of one solve.
//!
//! An iteration forks and joins several times in a millisecond, so workers spin briefly before they
//! sleep and the caller takes a share. They start at the first large job and are joined when the
//! solve ends, which makes `fork` and `dlclose` safe. rayon's pools do neither.
//!
//! On a busy machine a worker may not run for many milliseconds. So any thread may claim any item,
//! and the caller waits only for items that have been begun.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::buffer::has_room;

const STACK: usize = 2 << 20;
const SPIN: Duration = Duration::from_micros(500);

type Job = &'static (dyn Fn(usize) + Sync);

const EMPTY: u8 = 0;
/// The job is in place. The worker may take it, or the caller may take it back.
const POSTED: u8 = 1;
const TAKEN: u8 = 2;

#[derive(Default)]
struct Mailbox {
    state: AtomicU8,
    /// `None` tells the worker to end.
    job: Mutex<Option<(Job, Thread)>>,
}

impl Mailbox {
    /// Moves a posted job to `state`, unless the other thread was first.
    fn claim(&self, state: u8) -> bool {
        self.state.compare_exchange(POSTED, state, Ordering::Acquire, Ordering::Relaxed).is_ok()
    }
}

struct Worker {
    mailbox: Arc<Mailbox>,
    handle: JoinHandle<()>,
}

pub struct Pool {
    requested: usize,
    cores: OnceCell<usize>,
    workers: RefCell<Vec<Worker>>,
}

impl Pool {
    pub fn new(requested: usize) -> Self {
        Self { requested, cores: OnceCell::new(), workers: RefCell::default() }
    }

    /// Into how many tasks to split a job that is worth at most `limit`.
    pub fn tasks(&self, limit: usize) -> usize {
        match (limit, self.requested) {
            (0 | 1, _) => 1,
            (_, 0) => limit.min(self.cores()),
            (_, requested) => limit.min(requested),
        }
    }

    fn cores(&self) -> usize {
        *self.cores.get_or_init(|| {
            let allowed = thread::available_parallelism().map_or(1, usize::from);
            let from_environment = || {
                let list = std::env::var("OMP_NUM_THREADS").ok()?;
                list.split(',').next()?.trim().parse().ok()
            };
            let wanted = Some(self.requested).filter(|&n| n > 0);
            let wanted = wanted.or_else(from_environment).filter(|&n| n > 0);
            allowed.min(wanted.unwrap_or(allowed))
        })
    }

    /// Applies `work` to every item and returns the results in order. Each thread begins with a
    /// contiguous share, so the same items meet the same core's cache each time.
    pub fn map<T: Send, R: Send>(&self, items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        let items: Vec<T> = items.into_iter().collect();
        let threads = self.hire(self.tasks(items.len()));
        if threads == 1 {
            return items.into_iter().map(work).collect();
        }
        let count = items.len();
        let slot = |item| (Mutex::new(Some(item)), Mutex::new(None));
        let slots: Vec<_> = items.into_iter().map(slot).collect();
        self.run(threads, &|index| {
            let own = count * index / threads..count * (index + 1) / threads;
            let others = (own.end..count).chain(0..own.start).rev();
            for (input, output) in own.chain(others).map(|k| &slots[k]) {
                let item = input.try_lock().ok().and_then(|mut item| item.take());
                if let Some(item) = item {
                    *lock(output) = Some(catch_unwind(AssertUnwindSafe(|| work(item))));
                }
            }
        });
        let outputs = slots.iter().filter_map(|slot| lock(&slot.1).take());
        outputs.map(|output| output.unwrap_or_else(|payload| resume_unwind(payload))).collect()
    }

    /// Starts workers until `wanted` threads can run, or the system refuses. Returns how many can.
    fn hire(&self, wanted: usize) -> usize {
        if wanted == 1 {
            return 1;
        }
        let wanted = wanted.min(self.cores());
        let mut workers = self.workers.borrow_mut();
        while workers.len() + 1 < wanted && has_room(STACK) {
            let mailbox = Arc::<Mailbox>::default();
            let theirs = Arc::clone(&mailbox);
            let index = workers.len() + 1;
            let builder = thread::Builder::new().name("crfdr".into()).stack_size(STACK);
            let Ok(handle) = builder.spawn(move || serve(&theirs, index)) else {
                break;
            };
            move_away(&handle);
            workers.push(Worker { mailbox, handle });
        }
        wanted.min(workers.len() + 1)
    }

    /// Calls `job(0)`, and `job(index)` on each worker that starts before that returns. The job must
    /// not unwind.
    fn run(&self, threads: usize, job: &(dyn Fn(usize) + Sync)) {
        // SAFETY: only the lifetime changes. A worker calls the job only while its mailbox is
        // `TAKEN`, and this function cannot return or unwind before every mailbox is `EMPTY`.
        let job: Job = unsafe { std::mem::transmute(job) };
        let caller = thread::current();
        let workers = &self.workers.borrow()[..threads - 1];
        for worker in workers {
            worker.send(Some((job, caller.clone())));
        }
        job(0);
        for Worker { mailbox, .. } in workers {
            if !mailbox.claim(EMPTY) {
                // To yield would give this core away for a whole time slice.
                let is_done = || mailbox.state.load(Ordering::Acquire) == EMPTY;
                wait_until(is_done, std::hint::spin_loop);
            }
        }
    }
}

impl Worker {
    fn send(&self, job: Option<(Job, Thread)>) {
        *lock(&self.mailbox.job) = job;
        self.mailbox.state.store(POSTED, Ordering::Release);
        self.handle.thread().unpark();
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for worker in self.workers.take() {
            worker.send(None);
            // Jobs catch their own panics, so there is none to pass on.
            let _ = worker.handle.join();
        }
    }
}

/// Linux may queue a new thread behind its parent, and leave it there for many milliseconds while
/// another core idles. Barring it from this core for a moment moves it.
#[cfg(target_os = "linux")]
fn move_away(worker: &JoinHandle<()>) {
    use std::os::unix::thread::JoinHandleExt;
    let thread = worker.as_pthread_t() as libc::pthread_t;
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: the thread has not been joined, zeros are a valid set, and the core is within it.
    unsafe {
        let mut allowed = std::mem::zeroed();
        let core = libc::sched_getcpu() as usize;
        if core < 8 * size && libc::pthread_getaffinity_np(thread, size, &mut allowed) == 0 {
            let mut others = allowed;
            libc::CPU_CLR(core, &mut others);
            libc::pthread_setaffinity_np(thread, size, &others);
            libc::pthread_setaffinity_np(thread, size, &allowed);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn move_away(_: &JoinHandle<()>) {}

fn serve(mailbox: &Mailbox, index: usize) {
    loop {
        wait_until(|| mailbox.claim(TAKEN), thread::yield_now);
        let Some((job, caller)) = lock(&mailbox.job).take() else {
            return;
        };
        job(index);
        mailbox.state.store(EMPTY, Ordering::Release);
        caller.unpark();
    }
}

fn wait_until(ready: impl Fn() -> bool, pause: fn()) {
    let start = Instant::now();
    while !ready() {
        if start.elapsed() < SPIN {
            pause();
        } else {
            thread::park();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As [`Pool::map`], or on this thread without a pool.
pub fn each<T: Send, R: Send>(
    pool: Option<&Pool>,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    match pool {
        Some(pool) => pool.map(items, work),
        None => items.into_iter().map(work).collect(),
    }
}

/// `0..len` cut into `parts` ranges of nearly equal length.
pub fn even_ranges(len: usize, parts: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..parts).map(move |part| len * part / parts..len * (part + 1) / parts)
}

/// Cuts consecutive pieces of the given lengths from `slice`. An empty slice gives empty pieces.
pub fn split_by<T>(mut slice: &mut [T], lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |len| {
        let len = len.min(slice.len());
        let (piece, rest) = std::mem::take(&mut slice).split_at_mut(len);
        slice = rest;
        piece
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_a_panic_reaches_the_caller() {
        let pool = Pool::new(3);
        let failing = || pool.map(0..8, |item| assert!(item < 7));
        assert!(catch_unwind(AssertUnwindSafe(failing)).is_err());
        assert_eq!(pool.map(0..5, |item| item * item), [0, 1, 4, 9, 16]);
    }

    #[test]
    fn the_caller_does_the_share_of_a_worker_that_does_not_run() {
        let pool = Pool::new(2);
        let stalled = thread::spawn(|| ());
        pool.workers.borrow_mut().push(Worker { mailbox: Arc::default(), handle: stalled });
        assert_eq!(pool.map(0..6, |item| 2 * item), [0, 2, 4, 6, 8, 10]);
    }

    #[test]
    fn workers_may_run_on_every_core_that_the_caller_may() {
        let cores = || thread::available_parallelism().ok();
        assert_eq!(Pool::new(2).map(0..2, |_| cores()), [cores(); 2]);
    }
}
