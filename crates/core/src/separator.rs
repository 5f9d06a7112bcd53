//! What `vocalcancel method=model` needs of a large separator.
//!
//! The core links no ONNX runtime. A host that offers the method registers a way to load models.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

/// A model that finds the singer in chunks of stereo.
pub trait Separator: Send + Sync {
    /// Returns text that differs between any two models that give different results.
    fn fingerprint(&self) -> &str;

    /// Says how to cut audio of this rate.
    fn chunking(&self, rate: u32) -> Chunking;

    /// Returns the singer's left and right channels in one chunk, or the reason why it cannot. It
    /// fails soon after `stop` is set.
    fn singer(&self, pair: [&[f32]; 2], stop: &AtomicBool) -> Result<Vec<Vec<f32>>, String>;
}

/// The size of a chunk, in frames.
#[derive(Clone, Copy)]
pub struct Chunking {
    pub length: usize,
    /// This much at each end of a result is wrong.
    pub margin: usize,
}

/// Loads a model from a file. The error names the file and says what to do.
pub type Loader = fn(&Path) -> Result<Arc<dyn Separator>, String>;

static LOADER: OnceLock<Loader> = OnceLock::new();

/// Offers the method in this program. Only the first call counts.
pub fn register(loader: Loader) {
    LOADER.get_or_init(|| loader);
}

/// Loads the model that `model-location` names.
pub fn load(location: &str) -> Result<Arc<dyn Separator>, String> {
    let loader = LOADER
        .get()
        .ok_or("this build of Stagehand cannot run models")?;
    if location.is_empty() {
        return Err("method=model needs a model-location, which names an MDX-Net ONNX file".into());
    }
    loader(Path::new(location))
}
