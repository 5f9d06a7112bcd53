//! A first hearing of a file's opening, so that the filters start with what they learn from it: a
//! record's wear or noise, or that a song is a multiplex track.

use anyhow::Result;
use recode::metadata::Metadata;

use super::reader::StreamMapping;
use super::track_decoder::TrackDecoder;
use crate::options::Task;
use crate::source::Source;

/// Reads the source a second time, from where its excerpt starts. It keeps none of the audio.
pub fn hear(task: Task<'_>, source: &Source, mappings: &mut [StreamMapping]) -> Result<()> {
    if mappings
        .iter()
        .flat_map(|mapping| &mapping.filters)
        .all(|filter| filter.opening_seconds() == 0.0)
    {
        return Ok(());
    }
    let mut source = Source::open(&source.path, source.probing, task.options)?;
    let mut listeners = Vec::new();
    for (index, mapping) in mappings.iter_mut().enumerate() {
        for filter in mapping
            .filters
            .iter_mut()
            .filter(|filter| filter.opening_seconds() > 0.0)
        {
            let decoder = TrackDecoder::new(&source, index, Metadata::default(), None)?;
            listeners.push((index, decoder, filter, 0.0));
        }
    }

    // A track that starts late, or has no audio, must not make us read the whole file.
    while listeners
        .iter()
        .all(|(.., filter, heard)| *heard < filter.opening_seconds())
    {
        task.host.stop_if_interrupted()?;
        // The real reading will name what is wrong with the file.
        let Ok(Some(packet)) = source.read(0.0) else {
            break;
        };
        for (_, decoder, filter, heard) in listeners
            .iter_mut()
            .filter(|(index, ..)| *index == packet.stream())
        {
            for frame in decoder.push(Some(&packet)) {
                *heard += filter.hear(frame);
            }
        }
    }
    for (_, _, filter, _) in listeners {
        filter.rewind()?;
    }
    Ok(())
}
