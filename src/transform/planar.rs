//! Non-interleaved audio, to and from the interleaved audio that the engine works on.

use gst_audio::{AudioInfo, AudioLayout, AudioMeta};

use super::metas;

#[derive(Clone)]
pub struct Planar(AudioInfo);

impl Planar {
    /// Returns `None` for interleaved audio.
    pub fn of(info: &AudioInfo) -> Option<Self> {
        (info.layout() == AudioLayout::NonInterleaved).then(|| Self(info.clone()))
    }

    fn channels(&self) -> usize {
        self.0.channels() as usize
    }

    fn sample_bytes(&self) -> usize {
        self.0.width() as usize / 8
    }

    /// Fails if the planes are not all in the buffer. Without a meta, they follow each other.
    pub fn interleave(&self, buffer: &gst::BufferRef) -> Option<gst::Buffer> {
        let frame_bytes = self.channels() * self.sample_bytes();
        let meta = buffer
            .meta::<AudioMeta>()
            .filter(|meta| !meta.offsets().is_empty());
        let frames = meta
            .as_ref()
            .map_or(buffer.size() / frame_bytes, |meta| meta.samples());
        let plane_bytes = frames * self.sample_bytes();

        let mut result = gst::Buffer::new();
        if frames > 0 {
            result = gst::Buffer::with_size(frames * frame_bytes).ok()?;
            let planes = buffer.map_readable().ok()?;
            let mut interleaved = result.make_mut().map_writable().ok()?;
            for channel in 0..self.channels() {
                let start = meta.as_ref().map_or(Some(channel * plane_bytes), |meta| {
                    meta.offsets().get(channel).copied()
                })?;
                let plane = planes.get(start..)?.get(..plane_bytes)?;
                let places = &mut interleaved[channel * self.sample_bytes()..];
                self.copy_samples(plane, 1, places, self.channels());
            }
        }
        let described = result.make_mut();
        buffer
            .copy_into(
                described,
                gst::BufferCopyFlags::FLAGS | gst::BufferCopyFlags::TIMESTAMPS,
                ..,
            )
            .ok()?;
        metas::copy(buffer, described);
        Some(result)
    }

    /// Turns an interleaved buffer into a planar one.
    pub fn separate(&self, buffer: &gst::BufferRef) -> Option<gst::Buffer> {
        let plane_bytes = buffer.size() / self.channels();
        let interleaved = buffer.map_readable().ok()?;
        let mut result = gst::Buffer::with_size(buffer.size()).ok()?;
        let mut planes = result.make_mut().map_writable().ok()?;
        for (channel, plane) in planes.chunks_exact_mut(plane_bytes).enumerate() {
            self.copy_samples(
                &interleaved[channel * self.sample_bytes()..],
                self.channels(),
                plane,
                1,
            );
        }
        drop(planes);
        AudioMeta::add(
            result.make_mut(),
            &self.0,
            plane_bytes / self.sample_bytes(),
            &[],
        )
        .ok()?;
        Some(result)
    }

    /// The steps are in samples. A size that is known when compiling spares a call for each.
    fn copy_samples(&self, from: &[u8], from_step: usize, to: &mut [u8], to_step: usize) {
        fn copy<const BYTES: usize>(from: &[u8], from_step: usize, to: &mut [u8], to_step: usize) {
            let samples = from.as_chunks::<BYTES>().0.iter().step_by(from_step);
            for (place, sample) in to
                .as_chunks_mut()
                .0
                .iter_mut()
                .step_by(to_step)
                .zip(samples)
            {
                *place = *sample;
            }
        }
        match self.sample_bytes() {
            2 => copy::<2>(from, from_step, to, to_step),
            3 => copy::<3>(from, from_step, to, to_step),
            4 => copy::<4>(from, from_step, to, to_step),
            _ => copy::<8>(from, from_step, to, to_step),
        }
    }
}
