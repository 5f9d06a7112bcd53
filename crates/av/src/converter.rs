//! Converts audio between sample types, rates and channel layouts, with libswresample.

use std::ptr::{NonNull, null, null_mut};

use ffmpeg::ffi::{self, AVSampleFormat};

use crate::error::{Error, Result, check};
use crate::pcm_format::PcmFormat;

/// It serves one stream only, since a resampler holds some samples back.
pub struct Converter {
    context: NonNull<ffi::SwrContext>,
    from: PcmFormat,
    to: PcmFormat,
}

// SAFETY: the context belongs to this value alone, and to no thread.
unsafe impl Send for Converter {}

impl Converter {
    /// As many channels as before are taken to be the same ones, whatever they are called.
    pub fn new(from: PcmFormat, to: PcmFormat) -> Result<Self> {
        Self::with_formats(
            from,
            from.depth.to_ffmpeg(false),
            to,
            to.depth.to_ffmpeg(false),
        )
    }

    pub(crate) fn with_formats(
        from: PcmFormat,
        from_format: AVSampleFormat,
        to: PcmFormat,
        to_format: AVSampleFormat,
    ) -> Result<Self> {
        let same_channels = from.channels == to.channels;
        let as_mixed = |pcm: PcmFormat| {
            if same_channels {
                PcmFormat { mask: 0, ..pcm }
            } else {
                pcm
            }
            .positioned()
        };
        let mut from_layout = as_mixed(from).ffmpeg_layout();
        let mut to_layout = as_mixed(to).ffmpeg_layout();
        let mut context = null_mut();
        // SAFETY: the layouts are copied, and the context is freed by `drop`.
        unsafe {
            check(ffi::swr_alloc_set_opts2(
                &raw mut context,
                &raw mut to_layout,
                to_format,
                to.rate as i32,
                &raw mut from_layout,
                from_format,
                from.rate as i32,
                0,
                null_mut(),
            ))?;
            let converter = Self {
                context: NonNull::new(context).ok_or(Error::Bug)?,
                from,
                to,
            };
            // A downmix must not clip, in floats either.
            check(ffi::av_opt_set_double(
                context.cast(),
                c"rematrix_maxval".as_ptr(),
                1.0,
                0,
            ))?;
            check(ffi::swr_init(context))?;
            Ok(converter)
        }
    }

    /// Appends to `output`. Without `input`, it gives what a resampler still holds.
    pub fn convert(&mut self, input: Option<&[u8]>, output: &mut Vec<u8>) -> Result<()> {
        let planes = input.map(|bytes| [bytes.as_ptr()]);
        let frames = input.map_or(0, |bytes| bytes.len() / self.from.frame_bytes());
        // SAFETY: interleaved audio is one plane.
        unsafe {
            self.append(
                planes.as_ref().map_or(null(), |planes| planes.as_ptr()),
                frames,
                output,
            )
        }
    }

    /// # Safety
    /// `planes` is null, or holds `frames` of the input's format. The output's format is
    /// interleaved.
    pub(crate) unsafe fn append(
        &mut self,
        planes: *const *const u8,
        frames: usize,
        output: &mut Vec<u8>,
    ) -> Result<()> {
        // SAFETY: the context is initialised.
        let room = check(unsafe { ffi::swr_get_out_samples(self.context.as_ptr(), frames as i32) })?
            as usize;
        let start = output.len();
        let width = self.to.frame_bytes();
        output.resize(start + room * width, 0);
        let mut plane = output[start..].as_mut_ptr();
        // SAFETY: the one output plane has that much room.
        let written = unsafe { self.convert_planes(planes, frames, &raw mut plane, room) };
        output.truncate(start + written.unwrap_or(0) * width);
        written.map(drop)
    }

    /// # Safety
    /// The planes are in the converter's formats, with `frames` in the input and `room` in the
    /// output.
    pub(crate) unsafe fn convert_planes(
        &mut self,
        input: *const *const u8,
        frames: usize,
        output: *mut *mut u8,
        room: usize,
    ) -> Result<usize> {
        // SAFETY: the caller's promise. The input is only read.
        let written = unsafe {
            ffi::swr_convert(
                self.context.as_ptr(),
                output,
                room as i32,
                input.cast_mut(),
                frames as i32,
            )
        };
        Ok(check(written)? as usize)
    }
}

impl Drop for Converter {
    fn drop(&mut self) {
        // SAFETY: nothing uses the context after this.
        unsafe { ffi::swr_free(&mut self.context.as_ptr()) };
    }
}
