//! Writes a container, to a file or as a live stream.

use std::path::Path;
use std::ptr::{null, null_mut};

use ffmpeg::codec::packet::Mut;
use ffmpeg::format::context::Output;
use ffmpeg::{Packet, ffi};

use crate::error::{Error, Result, check};
use crate::format::MuxerType;
use crate::raw::{Options, c_string, dictionary, file_url, slice};
use crate::stream::{Chapter, Program, StreamInfo};
use crate::tags::Tags;
use crate::time_base::TimeBase;

/// All that is written before the packets.
#[derive(Clone, Default)]
pub struct Header {
    pub streams: Vec<StreamInfo>,
    pub tags: Tags,
    pub chapters: Vec<Chapter>,
    pub programs: Vec<Program>,
    pub options: Options,
}

/// A file that is being written.
pub struct Muxer(Output);

impl Muxer {
    /// Overwrites `path`. Some muxers choose a variant by the `extension` of the file's final name.
    pub fn create(
        format: MuxerType,
        extension: &str,
        path: &Path,
        header: &Header,
    ) -> Result<Self> {
        let mut output = described(format, extension, header)?;
        let url = c_string(file_url(path).into_encoded_bytes());
        // SAFETY: the context is valid, and `Output` closes its file.
        unsafe {
            let context = &mut *output.as_mut_ptr();
            check(ffi::avio_open(
                &raw mut context.pb,
                url.as_ptr(),
                ffi::AVIO_FLAG_WRITE,
            ))?;
        }
        write_header(&mut output, header)?;
        Ok(Self(output))
    }

    /// The muxer may have chosen another than it was given.
    pub fn time_base(&self, stream: usize) -> TimeBase {
        TimeBase(
            self.0
                .stream(stream)
                .expect("a stream of the header")
                .time_base()
                .into(),
        )
    }

    /// The muxer puts the streams' packets in order. An empty one may still have side data.
    pub fn write(&mut self, mut packet: Packet) -> Result<()> {
        // SAFETY: both are valid, and the packet is left empty.
        check(unsafe { ffi::av_interleaved_write_frame(self.0.as_mut_ptr(), packet.as_mut_ptr()) })
            .map(drop)
    }

    /// Writes the index, and closes the file.
    pub fn finish(mut self) -> Result<()> {
        match self.0.write_trailer() {
            // Some muxers return a count of bytes, which the wrapper takes for an error number.
            Err(Error::Other { errno }) if errno < 0 => {}
            result => result?,
        }
        // SAFETY: closing leaves null in the context, which `Output` then skips.
        check(unsafe { ffi::avio_closep(&raw mut (*self.0.as_mut_ptr()).pb) }).map(drop)
    }
}

/// A live transport stream that is being written, whose bytes are handed back as they come.
pub struct StreamMuxer(Output);

impl StreamMuxer {
    /// Its timestamps count in this.
    pub const TIME_BASE: TimeBase = TimeBase::one_in(90_000);

    /// Appends its first bytes, if it has any yet, to `bytes`. So do the other two.
    pub fn new(header: &Header, bytes: &mut Vec<u8>) -> Result<Self> {
        let format = MuxerType::named("mpegts").ok_or(Error::MuxerNotFound)?;
        let mut muxer = Self(described(format, "ts", header)?);
        muxer.collecting(bytes, |output| write_header(output, header))?;
        Ok(muxer)
    }

    /// Packets come in the order of their decoding times.
    pub fn write(&mut self, packet: &Packet, bytes: &mut Vec<u8>) -> Result<()> {
        self.collecting(bytes, |output| packet.write(output).map(drop))
    }

    /// Brings out the audio that it was gathering.
    pub fn finish(mut self, bytes: &mut Vec<u8>) -> Result<()> {
        self.collecting(bytes, Output::write_trailer)
    }

    fn collecting(
        &mut self,
        bytes: &mut Vec<u8>,
        write: impl FnOnce(&mut Output) -> Result<()>,
    ) -> Result<()> {
        // SAFETY: the context has a buffer only during `write`. It is closed, copied and freed
        // here.
        unsafe {
            check(ffi::avio_open_dyn_buf(&raw mut (*self.0.as_mut_ptr()).pb))?;
            let result = write(&mut self.0);
            let buffer = std::mem::take(&mut (*self.0.as_mut_ptr()).pb);
            let mut written = null_mut();
            let count = ffi::avio_close_dyn_buf(buffer, &raw mut written);
            bytes.extend_from_slice(slice(written, count));
            ffi::av_free(written.cast());
            result
        }
    }
}

/// A context with nowhere to write to yet.
fn described(format: MuxerType, extension: &str, header: &Header) -> Result<Output> {
    let name = c_string(format!("output.{extension}"));
    let mut context = null_mut();
    // SAFETY: `Output` frees the context, which owns all that is added to it here.
    unsafe {
        check(ffi::avformat_alloc_output_context2(
            &raw mut context,
            format.0,
            null(),
            name.as_ptr(),
        ))?;
        let output = Output::wrap(context);
        let context = &mut *context;
        context.strict_std_compliance = ffi::FF_COMPLIANCE_EXPERIMENTAL;
        header.tags.write(&mut context.metadata)?;
        for stream in &header.streams {
            add_stream(context, format, stream)?;
        }
        for chapter in &header.chapters {
            add_chapter(context, chapter)?;
        }
        for program in &header.programs {
            add_program(context, program)?;
        }
        Ok(output)
    }
}

fn write_header(output: &mut Output, header: &Header) -> Result<()> {
    output
        .write_header_with(dictionary(&header.options))
        .map(drop)
}

/// # Safety
/// The context is valid, as it is for the next two.
unsafe fn add_stream(
    context: &mut ffi::AVFormatContext,
    format: MuxerType,
    info: &StreamInfo,
) -> Result<()> {
    // SAFETY: the caller's promise. The new stream belongs to the context, and has parameters.
    unsafe {
        let stream = ffi::avformat_new_stream(context, null())
            .as_mut()
            .ok_or(Error::Bug)?;
        check(ffi::avcodec_parameters_copy(
            stream.codecpar,
            info.parameters(),
        ))?;
        let parameters = &mut *stream.codecpar;
        if !format.accepts_tag(info.codec(), parameters.codec_tag) {
            parameters.codec_tag = 0;
        }
        stream.id = info.id;
        stream.time_base = info.time_base.0;
        stream.disposition = info.disposition;
        stream.avg_frame_rate = info.frame_rate;
        stream.r_frame_rate = info.base_frame_rate;
        // A container's aspect ratio overrides the codec's, and muxers insist that the two agree.
        if info.aspect_ratio.num != 0 {
            parameters.sample_aspect_ratio = info.aspect_ratio;
        }
        stream.sample_aspect_ratio = parameters.sample_aspect_ratio;

        for data in &info.side_data {
            #[cfg(side_data_in_parameters)]
            let room = {
                let all = &raw mut parameters.coded_side_data;
                let count = &raw mut parameters.nb_coded_side_data;
                ffi::av_packet_side_data_new(all, count, data.kind, data.bytes.len(), 0)
                    .as_ref()
                    .ok_or(Error::Bug)?
                    .data
            };
            #[cfg(not(side_data_in_parameters))]
            let room = std::ptr::NonNull::new(ffi::av_stream_new_side_data(
                stream,
                data.kind,
                data.bytes.len(),
            ))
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
        filled.id = info.id;
        filled.time_base = info.time_base.0;
        filled.start = info.start;
        filled.end = info.end;
        info.tags.write(&mut filled.metadata)?;
        let all = (&raw mut context.chapters).cast();
        let count = (&raw mut context.nb_chapters).cast();
        check(ffi::av_dynarray_add_nofree(all, count, chapter.cast())).map(drop)
    }
}

unsafe fn add_program(context: &mut ffi::AVFormatContext, info: &Program) -> Result<()> {
    // SAFETY: the caller's promise. The new programme belongs to the context, which checks each
    // index.
    unsafe {
        let program = ffi::av_new_program(context, info.number)
            .as_mut()
            .ok_or(Error::Bug)?;
        info.tags.write(&mut program.metadata)?;
        for &index in &info.streams {
            ffi::av_program_add_stream_index(context, info.number, index as u32);
        }
    }
    Ok(())
}
