//! Shares files out among the cores.

use std::path::Path;
use std::sync::Mutex;
use std::sync::mpsc::channel;

use recode::host::Host;

use crate::options::Options;

/// Does `work` for each item, and has `take` take each result as it comes, with the item's place.
pub fn run<T: Sync, R: Send>(
    options: &Options,
    host: &dyn Host,
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut take: impl FnMut(usize, R),
) {
    let workers = options
        .jobs
        .or(std::thread::available_parallelism().ok())
        .map_or(1, usize::from);
    let queue = Mutex::new(items.iter().enumerate());
    let next = || queue.lock().ok()?.next().filter(|_| !host.is_interrupted());
    let (sender, results) = channel();
    std::thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, workers.min(items.len())) {
            scope.spawn(|| {
                let sender = sender;
                while let Some((index, item)) = next() {
                    // The receiver outlives every sender.
                    let _ = sender.send((index, work(item)));
                }
            });
        }
        for (index, result) in results {
            take(index, result);
        }
    });
}

/// Among many files, an error has to name its own.
pub fn naming(input: &Path, error: &anyhow::Error) -> String {
    let name = input.display().to_string();
    let text = format!("{error:#}");
    if text.contains(&name) {
        text
    } else {
        format!("{name}: {text}")
    }
}
