//! Runs one chunk through a model, for `benches/separator.py`. Usage: chunk MODEL
//!
//! stdin has the left and then the right channel as raw floats, and stdout gets the singer so.

use std::io::{Read, Write};
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Error, Result};
use stagehand_core::separator;

fn main() -> Result<()> {
    stagehand_separator::register();
    let location = std::env::args().nth(1).context("a model is required")?;
    let model = separator::load(&location).map_err(Error::msg)?;
    let mut samples = vec![0.0_f32; 2 * model.chunking(44_100).length];
    std::io::stdin().read_exact(bytemuck::cast_slice_mut(&mut samples))?;
    let pair = samples.split_at(samples.len() / 2).into();
    let singer = model
        .singer(pair, &AtomicBool::new(false))
        .map_err(Error::msg)?;
    Ok(std::io::stdout().write_all(bytemuck::cast_slice(&singer.concat()))?)
}
