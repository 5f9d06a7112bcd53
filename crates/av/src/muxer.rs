//! Writes a container file.

use std::path::Path;
use std::ptr::{null, null_mut};

use ffmpeg::codec::packet::Mut;
use ffmpeg::ffi;
use ffmpeg::format::context::Output;

use super::{Chapter, Codec, Error, Options, Packet, Program, Result, StreamInfo, Tags, TimeBase};
use super::{c_string, check, dictionary, file_url, slice, static_name};

/// One of FFmpeg's output formats.
#[derive(Clone, Copy)]
pub struct MuxerType(&'static ffi::AVOutputFormat);

// SAFETY: a format is static, and never written to.
unsafe impl Send for MuxerType {}

impl MuxerType {
    /// Only those that write one file.
    pub fn for_extension(extension: &str) -> Option<Self> {
        // SAFETY: the result is null or static.
        let format =
            unsafe { ffi::av_guess_format(null(), c_string(format!("a.{extension}")).as_ptr(), null()).as_ref() };
        format.filter(|format| format.flags & ffi::AVFMT_NOFILE == 0).map(Self)
    }

    pub fn named(name: &str) -> Option<Self> {
        // SAFETY: the result is null or static.
        unsafe { ffi::av_guess_format(c_string(name).as_ptr(), null(), null()).as_ref() }.map(Self)
    }

    pub fn name(self) -> &'static str {
        // SAFETY: the name is static.
        unsafe { static_name(self.0.name) }
    }

    pub fn default_audio_codec(self) -> Option<Codec> {
        Some(Codec(self.0.audio_codec)).filter(|codec| codec.0 != ffi::AVCodecID::NONE)
    }

    pub fn default_video_codec(self) -> Option<Codec> {
        Some(Codec(self.0.video_codec)).filter(|codec| codec.0 != ffi::AVCodecID::NONE)
    }

    pub fn needs_global_headers(self) -> bool {
        self.0.flags & ffi::AVFMT_GLOBALHEADER != 0
    }

    pub fn allows_equal_timestamps(self) -> bool {
        self.0.flags & ffi::AVFMT_TS_NONSTRICT != 0
    }

    /// Whether it says which codecs it takes. Those that do not may write anything, readable or not.
    pub fn knows_of(self, codec: Codec) -> bool {
        // SAFETY: this looks up tables.
        let is_listed = unsafe { ffi::avformat_query_codec(self.0, codec.0, ffi::FF_COMPLIANCE_EXPERIMENTAL) >= 0 };
        // MP3's muxer answers only for covers.
        is_listed || codec.0 == self.0.audio_codec
    }

    /// Whether a FourCC from another container is right in this one too.
    fn accepts_tag(self, codec: Codec, tag: u32) -> bool {
        let (tables, mut own_tag) = (self.0.codec_tag, 0);
        // SAFETY: this looks up static tables.
        tables.is_null()
            || unsafe {
                ffi::av_codec_get_id(tables, tag) == codec.0
                    || ffi::av_codec_get_tag2(tables, codec.0, &raw mut own_tag) == 0
            }
    }
}

/// All that is written before the packets.
#[derive(Clone, Default)]
pub struct Header {
    pub streams: Vec<StreamInfo>,
    pub tags: Tags,
    pub chapters: Vec<Chapter>,
    pub programs: Vec<Program>,
    pub options: Options,
    /// Bytes that go before the muxer's own.
    pub preamble: Vec<u8>,
}

pub struct Muxer(Output);

impl Muxer {
    /// Overwrites `path`. Some muxers choose a variant by the `extension` of the file's final name.
    pub fn create(format: MuxerType, extension: &str, path: &Path, header: &Header) -> Result<Self> {
        let (mut context, name) = (null_mut(), c_string(format!("output.{extension}")));
        // SAFETY: `Output` closes and frees the context, which owns all that is added to it here.
        unsafe {
            check(ffi::avformat_alloc_output_context2(&raw mut context, format.0, null(), name.as_ptr()))?;
            let muxer = Self(Output::wrap(context));
            let context = &mut *context;
            context.strict_std_compliance = ffi::FF_COMPLIANCE_EXPERIMENTAL;
            header.tags.write(&mut context.metadata)?;
            header.streams.iter().try_for_each(|stream| add_stream(context, format, stream))?;
            header.chapters.iter().try_for_each(|chapter| add_chapter(context, chapter))?;
            header.programs.iter().try_for_each(|program| add_program(context, program))?;

            check(ffi::avio_open(&raw mut context.pb, file_url(path).as_ptr(), ffi::AVIO_FLAG_WRITE))?;
            ffi::avio_write(context.pb, header.preamble.as_ptr(), header.preamble.len() as i32);
            check(ffi::avformat_write_header(context, dictionary(&header.options).as_mut_ptr()))?;
            Ok(muxer)
        }
    }

    /// The muxer may have chosen another than it was given.
    pub fn time_base(&self, stream: usize) -> TimeBase {
        // SAFETY: the context owns its streams.
        unsafe {
            let context = &*self.0.as_ptr();
            TimeBase((*slice(context.streams, context.nb_streams)[stream]).time_base)
        }
    }

    pub fn write(&mut self, mut packet: Packet) -> Result<()> {
        // SAFETY: both are valid, and the packet is left empty.
        check(unsafe { ffi::av_interleaved_write_frame(self.0.as_mut_ptr(), packet.as_mut_ptr()) }).map(drop)
    }

    pub fn finish(mut self) -> Result<()> {
        // SAFETY: closing leaves null in the context, which `Output` then skips.
        unsafe {
            let context = self.0.as_mut_ptr();
            check(ffi::av_write_trailer(context))?;
            check(ffi::avio_closep(&raw mut (*context).pb)).map(drop)
        }
    }
}

/// # Safety
/// The context is valid, as it is for the next two.
unsafe fn add_stream(context: &mut ffi::AVFormatContext, format: MuxerType, info: &StreamInfo) -> Result<()> {
    // SAFETY: the caller's promise. The new stream belongs to the context, and has parameters.
    unsafe {
        let stream = ffi::avformat_new_stream(context, null()).as_mut().ok_or(Error::Bug)?;
        check(ffi::avcodec_parameters_copy(stream.codecpar, info.parameters()))?;
        let parameters = &mut *stream.codecpar;
        if !format.accepts_tag(info.codec(), parameters.codec_tag) {
            parameters.codec_tag = 0;
        }
        (stream.id, stream.time_base, stream.disposition) = (info.id, info.time_base.0, info.disposition);
        (stream.avg_frame_rate, stream.r_frame_rate) = (info.frame_rate, info.base_frame_rate);
        // A container's aspect ratio overrides the codec's, and muxers insist that the two agree.
        if info.aspect_ratio.num != 0 {
            parameters.sample_aspect_ratio = info.aspect_ratio;
        }
        stream.sample_aspect_ratio = parameters.sample_aspect_ratio;

        for data in &info.side_data {
            #[cfg(side_data_in_parameters)]
            let room = {
                let (all, count) = (&raw mut parameters.coded_side_data, &raw mut parameters.nb_coded_side_data);
                ffi::av_packet_side_data_new(all, count, data.kind, data.bytes.len(), 0)
                    .as_ref()
                    .ok_or(Error::Bug)?
                    .data
            };
            #[cfg(not(side_data_in_parameters))]
            let room = std::ptr::NonNull::new(ffi::av_stream_new_side_data(stream, data.kind, data.bytes.len()))
                .ok_or(Error::Bug)?
                .as_ptr();
            room.copy_from_nonoverlapping(data.bytes.as_ptr(), data.bytes.len());
        }
        info.tags.write(&mut stream.metadata)
    }
}

unsafe fn add_chapter(context: &mut ffi::AVFormatContext, info: &Chapter) -> Result<()> {
    // SAFETY: the caller's promise. The context frees the chapter.
    unsafe {
        let chapter = ffi::av_mallocz(size_of::<ffi::AVChapter>()).cast::<ffi::AVChapter>();
        let filled = chapter.as_mut().ok_or(Error::Bug)?;
        (filled.id, filled.time_base, filled.start, filled.end) = (info.id, info.time_base.0, info.start, info.end);
        info.tags.write(&mut filled.metadata)?;
        let (all, count) = ((&raw mut context.chapters).cast(), (&raw mut context.nb_chapters).cast());
        check(ffi::av_dynarray_add_nofree(all, count, chapter.cast())).map(drop)
    }
}

unsafe fn add_program(context: &mut ffi::AVFormatContext, info: &Program) -> Result<()> {
    // SAFETY: the caller's promise. The new programme belongs to the context, which checks each index.
    unsafe {
        let program = ffi::av_new_program(context, info.number).as_mut().ok_or(Error::Bug)?;
        info.tags.write(&mut program.metadata)?;
        for &index in &info.streams {
            ffi::av_program_add_stream_index(context, info.number, index as u32);
        }
    }
    Ok(())
}
