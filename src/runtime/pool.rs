//! The threads of one solve.
//!
//! An iteration forks and joins several times in a millisecond, so workers spin briefly before they
//! sleep and the caller takes a share. They start at the first large job and are joined when the
//! solve ends, which makes `fork` and `dlclose` safe. rayon's pools do neither.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::buffer::has_room;

const STACK: usize = 2 << 20;
const SPIN: Duration = Duration::from_micros(500);

type Job = &'static (dyn Fn(usize) + Sync);

#[derive(Default)]
struct Mailbox {
    /// Set by the caller once `job` is in place, and cleared by the worker when it is done.
    full: AtomicBool,
    /// `None` tells the worker to end.
    job: Mutex<Option<(Job, Thread)>>,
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
        Self {
            requested,
            cores: OnceCell::new(),
            workers: RefCell::default(),
        }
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

    /// Applies `work` to every item and returns the results in order. Each thread takes a
    /// contiguous share, so the same items meet the same core's cache each time.
    pub fn map<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let items: Vec<T> = items.into_iter().collect();
        let threads = self.hire(self.tasks(items.len()));
        if threads == 1 {
            return items.into_iter().map(work).collect();
        }
        let ranges = even_ranges(items.len(), threads);
        let mut items = items.into_iter();
        let share = |range: Range<usize>| items.by_ref().take(range.len()).collect::<Vec<T>>();
        let inputs: Vec<_> = ranges.map(share).map(Mutex::new).collect();
        let outputs: Vec<_> = (0..threads).map(|_| Mutex::new(Ok(Vec::new()))).collect();
        self.run(threads, &|index| {
            let share = || lock(&inputs[index]).drain(..).map(&work).collect();
            *lock(&outputs[index]) = catch_unwind(AssertUnwindSafe(share));
        });
        let finished = |output: Mutex<thread::Result<Vec<R>>>| {
            let output = output.into_inner().unwrap_or_else(PoisonError::into_inner);
            output.unwrap_or_else(|payload| resume_unwind(payload))
        };
        outputs.into_iter().flat_map(finished).collect()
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
            let (theirs, index) = (Arc::clone(&mailbox), workers.len() + 1);
            let builder = thread::Builder::new()
                .name("crfdr".into())
                .stack_size(STACK);
            let Ok(handle) = builder.spawn(move || serve(&theirs, index)) else {
                break;
            };
            move_away(&handle);
            workers.push(Worker { mailbox, handle });
        }
        wanted.min(workers.len() + 1)
    }

    /// Calls `job(0)` to `job(threads - 1)`, one on each thread. The job must not unwind.
    fn run(&self, threads: usize, job: &(dyn Fn(usize) + Sync)) {
        // SAFETY: only the lifetime changes. A worker is done with the job before it clears `full`,
        // and this function cannot return or unwind before it has seen every flag clear.
        let job: Job = unsafe { std::mem::transmute(job) };
        let caller = thread::current();
        let workers = &self.workers.borrow()[..threads - 1];
        for worker in workers {
            worker.send(Some((job, caller.clone())));
        }
        job(0);
        for worker in workers {
            wait_until(|| !worker.mailbox.full.load(Ordering::Acquire));
        }
    }
}

impl Worker {
    fn send(&self, job: Option<(Job, Thread)>) {
        *lock(&self.mailbox.job) = job;
        self.mailbox.full.store(true, Ordering::Release);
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
    let (thread, size) = (
        worker.as_pthread_t() as libc::pthread_t,
        size_of::<libc::cpu_set_t>(),
    );
    // SAFETY: the thread has not been joined, zeros are a valid set, and the core is within it.
    unsafe {
        let (mut allowed, core) = (std::mem::zeroed(), libc::sched_getcpu() as usize);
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
        wait_until(|| mailbox.full.load(Ordering::Acquire));
        let Some((job, caller)) = lock(&mailbox.job).take() else {
            return;
        };
        job(index);
        mailbox.full.store(false, Ordering::Release);
        caller.unpark();
    }
}

fn wait_until(ready: impl Fn() -> bool) {
    let start = Instant::now();
    while !ready() {
        if start.elapsed() < SPIN {
            thread::yield_now();
        } else {
            thread::park();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `0..len` cut into `parts` ranges of nearly equal length.
pub fn even_ranges(len: usize, parts: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..parts).map(move |part| len * part / parts..len * (part + 1) / parts)
}

/// Cuts consecutive pieces of the given lengths from `slice`. An empty slice gives empty pieces.
pub fn split_by<T>(
    mut slice: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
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
    fn workers_may_run_on_every_core_that_the_caller_may() {
        let cores = || thread::available_parallelism().ok();
        assert_eq!(Pool::new(2).map(0..2, |_| cores()), [cores(); 2]);
    }
}
