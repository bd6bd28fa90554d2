//! Runs a kernel on the thread pool, while the calling thread watches for Ctrl-C and reports progress.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use halfsample_core::{Error, Result, Run};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

pyo3::import_exception!(halfsample._base.errors, HalfsampleError);

/// How long the calling thread waits between its checks for Ctrl-C and its reports of progress.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn to_python(error: Error) -> PyErr {
    HalfsampleError::new_err(error.to_string())
}

/// This process's thread pool. A forked child has none of its parent's threads, so it makes a new pool.
fn pool() -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut current = POOL.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    match *current {
        Some((process, pool)) if process == std::process::id() => Ok(pool),
        _ => {
            let pool = ThreadPoolBuilder::new().build();
            let pool = pool.map_err(|error| HalfsampleError::new_err(format!("cannot start threads: {error}")))?;
            let pool = &*Box::leak(Box::new(pool));
            *current = Some((std::process::id(), pool));
            Ok(pool)
        }
    }
}

/// Calls `kernel` without the GIL, and turns its errors and panics into Python exceptions. `progress` is called ten
/// times a second with the share of the work that is done.
pub fn execute<T: Send>(
    py: Python,
    progress: Option<&Py<PyAny>>,
    kernel: impl FnOnce(&Run) -> Result<T> + Send,
) -> PyResult<T> {
    let pool = pool()?;
    let run = &Run::default();
    let poll = |py: Python| {
        py.check_signals()?;
        progress.map_or(Ok(()), |progress| progress.call1(py, (run.progress(),)).map(drop))
    };
    let outcome = py.detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = channel();
            scope.spawn(move |_| {
                let outcome = catch_unwind(AssertUnwindSafe(|| kernel(run)));
                // After Ctrl-C nobody waits for the outcome, so a failure to send it is ignored.
                drop(sender.send(outcome));
            });
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(outcome) => return PyResult::Ok(outcome),
                    Err(RecvTimeoutError::Timeout) => Python::attach(poll).inspect_err(|_| run.stop())?,
                    Err(RecvTimeoutError::Disconnected) => unreachable!("the kernel always sends its outcome"),
                }
            }
        })
    })?;
    let outcome = outcome.map_err(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        HalfsampleError::new_err(format!("a fault in halfsample, please report it: {}", cause.unwrap_or("unknown")))
    })?;
    outcome.map_err(to_python)
}
