//! What an ONNX file does not say about itself: its STFT, its gain, and which stem it gives.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use crate::known_models::KNOWN_MODELS;

/// Every MDX-Net has this hop, at 44.1 kHz.
pub const HOP: usize = 1024;
/// UVR knows a file by the MD5 of this many bytes at its end.
const HASHED_BYTES: usize = 10_240_000;
const LONGEST_WINDOW: usize = 32_768;

/// The fields have UVR's keys.
#[derive(Debug, Deserialize, PartialEq)]
pub struct Parameters {
    #[serde(rename = "compensate")]
    pub gain: f32,
    #[serde(rename = "mdx_dim_f_set")]
    pub bins: usize,
    #[serde(rename = "mdx_dim_t_set")]
    log2_frames: u32,
    #[serde(rename = "mdx_n_fft_scale_set")]
    pub window: usize,
    primary_stem: String,
}

impl Parameters {
    /// Looks the file at `path`, whose bytes these are, up in UVR's table, or else reads `NAME.json`.
    pub fn find(path: &Path, bytes: &[u8]) -> Result<Self> {
        let hash = md5::compute(&bytes[bytes.len().saturating_sub(HASHED_BYTES)..]);
        let parameters = match Self::known(&format!("{hash:x}")) {
            Some(parameters) => parameters,
            None => Self::read(&path.with_extension("json"))?,
        };
        parameters.check()?;
        Ok(parameters)
    }

    fn known(hash: &str) -> Option<Self> {
        let &(_, gain, bins, log2_frames, window, stem) =
            KNOWN_MODELS.iter().find(|row| row.0 == hash)?;
        Some(Self {
            gain,
            bins,
            log2_frames,
            window,
            primary_stem: stem.into(),
        })
    }

    fn read(path: &Path) -> Result<Self> {
        let name = path.display();
        ensure!(
            path.is_file(),
            "it is not one of UVR's known files, so write its parameters to {name}: compensate, \
             mdx_dim_f_set, mdx_dim_t_set, mdx_n_fft_scale_set and primary_stem, as in UVR's model_data.json"
        );
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        // This follows a byte order mark, such as Notepad and PowerShell write.
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        serde_json::from_str(&text).with_context(|| format!("correct its parameters in {name}"))
    }

    fn check(&self) -> Result<()> {
        self.gives_singer()?;
        ensure!(
            (4..=10).contains(&self.log2_frames),
            "mdx_dim_t_set must be from 4 to 10: it is a logarithm, so 8 means 256 frames"
        );
        let longest = LONGEST_WINDOW.min(self.chunk() / 3);
        ensure!(
            (2 * HOP..=longest).contains(&self.window) && self.window.is_multiple_of(2),
            "mdx_n_fft_scale_set must be an even number from {} to {longest}",
            2 * HOP
        );
        let most_bins = self.window / 2 + 1;
        ensure!(
            (4..=most_bins).contains(&self.bins),
            "mdx_dim_f_set must be from 4 to {most_bins}"
        );
        ensure!(
            (0.1..=10.0).contains(&self.gain),
            "compensate must be from 0.1 to 10"
        );
        Ok(())
    }

    /// Returns true if the network gives the singer, and false if it gives the backing.
    pub fn gives_singer(&self) -> Result<bool> {
        match self.primary_stem.to_lowercase().as_str() {
            "vocals" => Ok(true),
            "instrumental" | "no vocals" => Ok(false),
            _ => bail!(
                "its primary_stem is '{}', so choose a model for Vocals or Instrumental",
                self.primary_stem
            ),
        }
    }

    /// Returns the number of STFT frames in a chunk.
    pub fn frames(&self) -> usize {
        1 << self.log2_frames
    }

    /// Returns the length of a chunk in samples.
    pub fn chunk(&self) -> usize {
        HOP * (self.frames() - 1)
    }

    /// Returns the shape of the network's input, and of its output.
    pub fn shape(&self) -> [usize; 4] {
        [1, 4, self.bins, self.frames()]
    }
}

#[test]
fn every_known_vocal_model_is_within_the_limits() {
    for &(hash, .., stem) in KNOWN_MODELS {
        let is_vocal = matches!(stem, "Vocals" | "Instrumental");
        assert_eq!(
            Parameters::known(hash).unwrap().check().is_ok(),
            is_vocal,
            "{hash}"
        );
    }
}
