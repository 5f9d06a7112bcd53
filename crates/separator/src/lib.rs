//! Runs MDX-Net models from ONNX files, for `vocalcancel method=model`.
//!
//! The core cuts a stream into chunks, and hands each to a [`Separator`]. Here that is an `MdxNet`.
//! It takes the chunk to 44.1 kHz, gives its `spectrogram` to the `network`, and goes back the same
//! way. Its `parameters` come from UVR's table or from a JSON file. A host calls [`register`] to
//! offer all this.

#![forbid(unsafe_code)]

mod known_models;
mod network;
mod parameters;
mod resampling;
mod spectrogram;
mod winograd;

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use stagehand_core::separator::{self, Chunking, Separator};

use network::Network;
use parameters::Parameters;
use resampling::resampled;
use spectrogram::Stft;

const RATE: usize = 44_100;
/// The published files have at most 70 MB.
const MOST_MEGABYTES: u64 = 500;

/// Makes `vocalcancel method=model` work in this program.
pub fn register() {
    separator::register(|path| match shared(path) {
        Ok(model) => Ok(model),
        Err(error) => Err(explained(path, &error)),
    });
}

fn explained(path: &Path, error: &anyhow::Error) -> String {
    format!("cannot use the model {}: {error:#}", path.display())
}

/// Loads the file, unless it is in use already and has not changed.
fn shared(path: &Path) -> Result<Arc<MdxNet>> {
    static IN_USE: Mutex<Vec<(SystemTime, Weak<MdxNet>)>> = Mutex::new(Vec::new());

    let file = path.metadata().ok().filter(|file| file.is_file());
    let file = file
        .context("there is no such file; the manual's page on vocalcancel says where to get one")?;
    ensure!(
        file.len() <= MOST_MEGABYTES << 20,
        "it has over {MOST_MEGABYTES} MB, so it is not an MDX-Net"
    );
    let modified = file.modified()?;

    let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
    in_use.retain(|(_, model)| model.strong_count() > 0);
    let unchanged = in_use.iter().filter(|(time, _)| *time == modified);
    if let Some(model) = unchanged
        .filter_map(|(_, model)| model.upgrade())
        .find(|model| model.path == path)
    {
        return Ok(model);
    }
    let model = Arc::new(MdxNet::load(path)?);
    in_use.push((modified, Arc::downgrade(&model)));
    Ok(model)
}

struct MdxNet {
    path: PathBuf,
    fingerprint: String,
    parameters: Parameters,
    stft: Stft,
    /// One chunk takes every core and half a gigabyte, so a batch's files take turns.
    network: Mutex<Network>,
}

impl MdxNet {
    fn load(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path)?;
        let parameters = Parameters::find(path, &bytes);
        let hash = md5::compute(&bytes);
        // A file that is cut off has an unknown hash too, so that is reported first.
        let network = Network::load(bytes)?;
        let parameters = parameters?;
        network.check_shape(parameters.shape())?;
        Ok(Self {
            path: path.into(),
            fingerprint: format!(
                "{hash:x},{},{},{}",
                parameters.gain,
                parameters.window,
                parameters.gives_singer()?
            ),
            stft: Stft::new(&parameters),
            parameters,
            network: Mutex::new(network),
        })
    }

    fn singer_in(&self, pair: [&[f32]; 2], stop: &AtomicBool) -> Result<Vec<Vec<f32>>> {
        let analyse = |channel: &&[f32]| {
            self.stft
                .analyse(&resampled(channel.to_vec(), self.parameters.chunk()))
        };
        let mixture = pair.par_iter().map(analyse).collect::<Vec<_>>().concat();
        let mut stem = {
            let network = self.network.lock().unwrap_or_else(PoisonError::into_inner);
            rten::thread_pool()
                .run(|| network.run(self.parameters.shape(), mixture.clone(), stop))?
        };
        ensure!(
            stem.iter().all(|value| value.is_finite()),
            "it gives values that are not numbers, so it is damaged"
        );

        // Subtracting within the model's band leaves all that lies above it with the backing.
        let gives_singer = self.parameters.gives_singer()?;
        for (stem, mixture) in stem.iter_mut().zip(&mixture) {
            let primary = *stem * self.parameters.gain;
            *stem = if gives_singer {
                primary
            } else {
                mixture - primary
            };
        }
        let synthesise = |channel| resampled(self.stft.synthesise(channel), pair[0].len());
        Ok(stem.par_chunks(stem.len() / 2).map(synthesise).collect())
    }
}

impl Separator for MdxNet {
    fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    fn chunking(&self, rate: u32) -> Chunking {
        let at_rate =
            |samples: usize| (samples as f64 * f64::from(rate) / RATE as f64).round() as usize;
        Chunking {
            length: at_rate(self.parameters.chunk()),
            margin: at_rate(self.parameters.window / 2),
        }
    }

    fn singer(&self, pair: [&[f32]; 2], stop: &AtomicBool) -> Result<Vec<Vec<f32>>, String> {
        self.singer_in(pair, stop)
            .map_err(|error| explained(&self.path, &error))
    }
}
