//! `--output-dir`: a season or an album at once.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};

use super::Labels;
use super::container::{Container, extension_of};
use super::job::{Job, Removed};
use crate::options::FileOptions;
use recode::chain::Chain;
use recode::report::{counted, say};
use recode::signals;

/// What is taken from a folder. A file that is named itself may be anything.
const AUDIO_EXTENSIONS: &str = "aac ac3 aif aifc aiff ape au caf dff dsf dts eac3 flac m4a m4b mka mp2 mp3 mpc oga ogg \
                                opus ra shn spx tak tta w64 wav wma wv";
const VIDEO_EXTENSIONS: &str = "3gp asf avi divx flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogm ogv rm rmvb ts vob \
                                webm wmv wtv";

#[derive(Default)]
struct Tally {
    written: u32,
    skipped: u32,
    failed: u32,
    removed: Removed,
}

pub fn run(chain: &Chain, inputs: &[PathBuf], folder: &Path, options: &FileOptions, labels: Labels) -> Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot write {}", folder.display()))?;
    let (mut tally, mut jobs, mut taken) = (Tally::default(), Vec::new(), HashSet::new());
    for found in inputs.iter().flat_map(|input| find_files(input, inputs.len() > 1, folder)) {
        let job = found.and_then(|(input, name)| {
            let (name, labels_folder) = (writable_name(name), options.labels.as_deref());
            let labels_folder = labels_folder.or((labels == Labels::Always).then_some(folder));
            let (output, labels) =
                (folder.join(&name), labels_folder.map(|folder| folder.join(name.with_extension("txt"))));
            ensure!(taken.insert(name), "{}: another input is also written to {}", input.display(), output.display());
            ensure!(!is_same_file(&input, &output), "{} is in the output folder itself", input.display());
            Ok(Job { chain, options, input, output, labels })
        });
        match job {
            // A file gets its name only when it is whole, so one that has it is finished.
            Ok(job) if job.output.symlink_metadata().is_ok() => tally.skipped += 1,
            Ok(job) => jobs.push(job),
            Err(error) => tally.fail(&error),
        }
    }

    let workers = options.jobs.or(std::thread::available_parallelism().ok()).map_or(1, usize::from).min(jobs.len());
    let (count, queue, tally) = (jobs.len(), Mutex::new(jobs.into_iter().enumerate()), Mutex::new(tally));
    std::thread::scope(|scope| {
        for _ in 0..workers {
            scope.spawn(|| {
                let next = || queue.lock().ok()?.next().filter(|_| !signals::interrupted());
                while let Some((index, job)) = next() {
                    run_one(&job, &format!("[{}/{count}] ", index + 1), &tally);
                }
            });
        }
    });
    signals::stop_if_interrupted()?;
    tally.into_inner().map_err(|_| anyhow!("a worker failed"))?.summarise(chain)
}

fn run_one(job: &Job<'_>, prefix: &str, tally: &Mutex<Tally>) {
    let mut folders = [Some(&job.output), job.labels.as_ref()].into_iter().flatten().filter_map(|path| path.parent());
    let made = folders.try_for_each(|folder| {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot write {}", folder.display()))
    });
    let result = made.and_then(|()| job.run());
    let Ok(mut tally) = tally.lock() else { return };
    match result {
        Ok(outcome) => {
            outcome.report(job, &format!("{prefix}{}: ", job.input.display()));
            tally.written += 1;
            tally.removed.add(&outcome.removed);
        }
        Err(_) if signals::interrupted() => {}
        Err(error) => tally.fail(&error),
    }
}

impl Tally {
    fn fail(&mut self, error: &anyhow::Error) {
        say(format!("{error:#}"));
        self.failed += 1;
    }

    fn summarise(self, chain: &Chain) -> Result<()> {
        ensure!(self.written + self.skipped + self.failed > 0, "there are no audio or video files there");
        let removed = self.removed.describe(chain).filter(|_| self.written > 0).map(|text| format!("; removed {text}"));
        let (written, Self { skipped, failed, .. }) = (counted(self.written, "file"), self);
        let summary =
            format!("{written} written, {skipped} already there, {failed} failed{}", removed.unwrap_or_default());
        ensure!(failed == 0, summary);
        say(summary);
        Ok(())
    }
}

/// Each file, with its name within the output folder. Among several inputs, a folder keeps its own name.
fn find_files(input: &Path, is_one_of_many: bool, output_folder: &Path) -> Vec<Result<(PathBuf, PathBuf)>> {
    if !input.is_dir() {
        return vec![super::check_input(input).map(|()| (input.into(), input.file_name().unwrap_or_default().into()))];
    }
    let own_name = input.file_name().filter(|_| is_one_of_many).map(PathBuf::from).unwrap_or_default();
    let is_wanted = |entry: &walkdir::DirEntry| {
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        entry.depth() == 0 || !(is_hidden || is_same_file(entry.path(), output_folder))
    };
    let entries =
        walkdir::WalkDir::new(input).follow_links(true).sort_by_file_name().into_iter().filter_entry(is_wanted);
    let to_file = |entry: walkdir::Result<walkdir::DirEntry>| match entry {
        Ok(entry) => {
            let is_media = is_among(entry.path(), AUDIO_EXTENSIONS) || is_among(entry.path(), VIDEO_EXTENSIONS);
            let name = own_name.join(entry.path().strip_prefix(input).ok()?);
            (is_media && entry.file_type().is_file()).then(|| Ok((entry.into_path(), name)))
        }
        Err(error) => Some(Err(anyhow!("{error}"))),
    };
    entries.filter_map(to_file).collect()
}

fn is_among(path: &Path, extensions: &str) -> bool {
    extensions.split(' ').any(|extension| extension == extension_of(path))
}

/// FFmpeg reads some formats that it cannot write, such as Monkey's Audio.
fn writable_name(name: PathBuf) -> PathBuf {
    match Container::for_path(&name) {
        Ok(_) => name,
        Err(_) => name.with_extension(if is_among(&name, AUDIO_EXTENSIONS) { "flac" } else { "mkv" }),
    }
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
