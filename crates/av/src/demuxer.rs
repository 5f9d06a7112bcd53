//! Reads a container, from a file or from memory.

use std::ffi::CStr;
use std::path::Path;
use std::ptr::{null, null_mut};

use ffmpeg::format::context::Input;
use ffmpeg::{Packet, ffi};

use crate::error::{AGAIN, Error, Result, check};
use crate::format::Format;
use crate::log;
use crate::memory::MemoryReader;
use crate::raw::{Options, c_string, dictionary, file_url, slice};
use crate::stream::{Chapter, Program, StreamInfo};
use crate::tags::Tags;
use crate::time_base::TimeBase;

/// How much of a file is read to learn what tracks it has.
#[derive(Clone, Copy, PartialEq)]
pub enum Probing {
    /// Only the header is read, and packets come exactly as they are stored.
    None,
    Start,
    /// In a transport or programme stream, a track may begin anywhere.
    Whole,
}

/// An open container.
pub struct Demuxer {
    input: Input,
    has_complained: bool,
    /// Dropped after the input, which reads from it.
    _memory: Option<MemoryReader>,
}

impl Demuxer {
    /// FFmpeg tells the format by the content, and only then by the name.
    pub fn open(path: &Path, probing: Probing) -> Result<Self> {
        // A playlist that poses as a media file must not reach the network.
        let mut options = vec![
            ("protocol_whitelist", "file".into()),
            ("scan_all_pmts", "1".into()),
        ];
        if probing == Probing::Whole {
            let unlimited = (i64::MAX / 2).to_string();
            options.extend([
                ("probesize", unlimited.clone()),
                ("analyzeduration", unlimited),
                ("fflags", "+nobuffer".into()),
            ]);
        }
        if probing == Probing::None {
            options.push(("fflags", "+noparse+nofillin".into()));
        }
        let url = c_string(file_url(path).into_encoded_bytes());
        // SAFETY: without a context, FFmpeg makes one.
        let (input, has_complained) =
            log::watching(|| unsafe { open_input(null_mut(), &url, &options, probing) });
        let mut demuxer = Self {
            input: input?,
            has_complained,
            _memory: None,
        };
        // These leave out the presentation times of reordered pictures: Matroska, in a track that
        // came from AVI.
        let lacks_times = probing != Probing::None
            && matches!(
                demuxer.format(),
                Format::Avi | Format::ProgramStream | Format::Matroska
            );
        // SAFETY: the context is open.
        unsafe {
            let context = demuxer.input.as_mut_ptr();
            if probing == Probing::Whole {
                check(ffi::av_seek_frame(context, -1, 0, ffi::AVSEEK_FLAG_BYTE))?;
            }
            if lacks_times {
                (*context).flags |= ffi::AVFMT_FLAG_GENPTS;
            }
        }
        Ok(demuxer)
    }

    /// Opens a segment of HLS. It may be MP4, a transport stream or bare audio, but nothing that
    /// could name other files.
    pub fn of_segment(bytes: Vec<u8>) -> Result<Self> {
        let memory = MemoryReader::new(bytes)?;
        let formats = ("format_whitelist", "mov,mpegts,aac,mp3,ac3,eac3".into());
        let options = vec![formats, ("protocol_whitelist", "none".into())];
        // SAFETY: the context is new, and closing it does not free the reader.
        let input = unsafe {
            let context = ffi::avformat_alloc_context();
            context.as_mut().ok_or(Error::Bug)?.pb = memory.context();
            open_input(context, c"", &options, Probing::Start)?
        };
        Ok(Self {
            input,
            has_complained: false,
            _memory: Some(memory),
        })
    }

    fn context(&self) -> &ffi::AVFormatContext {
        // SAFETY: `Input` owns an open context.
        unsafe { &*self.input.as_ptr() }
    }

    fn raw_streams(&self) -> &[*mut ffi::AVStream] {
        // SAFETY: the context owns that many streams.
        unsafe { slice(self.context().streams, self.context().nb_streams) }
    }

    /// What it has turned out to be.
    pub fn format(&self) -> Format {
        Format::named(self.input.format().name())
    }

    /// Returns true if it has logged an error, as it does when it skips what it cannot read. It may
    /// have read ahead.
    pub fn has_complained(&self) -> bool {
        self.has_complained
    }

    /// Returns the streams found so far. Reading may find more.
    pub fn streams(&self) -> Result<Vec<StreamInfo>> {
        // SAFETY: the streams are this context's.
        self.raw_streams()
            .iter()
            .map(|&stream| unsafe { StreamInfo::read(&*stream) })
            .collect()
    }

    /// Returns the tags of the whole file.
    pub fn tags(&self) -> Tags {
        // SAFETY: the dictionary is this context's.
        unsafe { Tags::read(self.context().metadata) }
    }

    /// Returns nested chapters as one flat list.
    pub fn chapters(&self) -> Vec<Chapter> {
        // SAFETY: the context owns the chapters and their dictionaries.
        unsafe {
            let chapters = slice(self.context().chapters, self.context().nb_chapters)
                .iter()
                .map(|&chapter| &*chapter);
            let read = |chapter: &ffi::AVChapter| Chapter {
                id: chapter.id,
                time_base: TimeBase(chapter.time_base),
                start: chapter.start,
                end: chapter.end,
                tags: Tags::read(chapter.metadata),
            };
            chapters.map(read).collect()
        }
    }

    /// Only broadcast formats have any.
    pub fn programs(&self) -> Vec<Program> {
        // SAFETY: the context owns the programmes and all that they point to.
        unsafe {
            let programs = slice(self.context().programs, self.context().nb_programs)
                .iter()
                .map(|&program| &*program);
            let read = |program: &ffi::AVProgram| Program {
                number: program.id,
                streams: slice(program.stream_index, program.nb_stream_indexes)
                    .iter()
                    .map(|&index| index as usize)
                    .collect(),
                tags: Tags::read(program.metadata),
            };
            programs.map(read).collect()
        }
    }

    /// The time of the earliest track, which players show as 0.
    pub fn start_seconds(&self) -> f64 {
        let start = self.context().start_time;
        if start == ffi::AV_NOPTS_VALUE {
            0.0
        } else {
            TimeBase::MICROSECOND.seconds(start)
        }
    }

    /// The length that the file states, as opposed to one that FFmpeg has worked out.
    pub fn stated_seconds(&self) -> Option<f64> {
        let is_stated =
            self.context().duration_estimation_method == ffi::AVDurationEstimationMethod::STREAM;
        (is_stated && self.context().duration > 0)
            .then(|| TimeBase::MICROSECOND.seconds(self.context().duration))
    }

    /// Where in the file the last packet ends, by the file's index.
    pub fn indexed_bytes(&self) -> u64 {
        // SAFETY: the streams are this context's, and an entry is null or valid until the next
        // read.
        let last_entry = |&stream: &*mut ffi::AVStream| unsafe {
            ffi::avformat_index_get_entry(stream, ffi::avformat_index_get_entries_count(stream) - 1)
                .as_ref()
        };
        let ends = self
            .raw_streams()
            .iter()
            .filter_map(last_entry)
            .map(|entry| entry.pos + i64::from(entry.size()));
        ends.max().unwrap_or(0) as u64
    }

    /// Goes to a key frame at or before a time.
    pub fn seek(&mut self, seconds: f64) -> Result<()> {
        let time = TimeBase::MICROSECOND.ticks(seconds);
        self.input.seek(time, ..=time)
    }

    /// Lets the demuxer pass over a stream's packets.
    pub fn skip_stream(&mut self, index: usize) {
        // SAFETY: the stream is this context's.
        unsafe { (*self.raw_streams()[index]).discard = ffi::AVDiscard::ALL };
    }

    /// Returns `None` at the end of the file.
    pub fn read(&mut self) -> Result<Option<Packet>> {
        loop {
            let mut packet = Packet::empty();
            let (result, has_complained) = log::watching(|| packet.read(&mut self.input));
            self.has_complained |= has_complained;
            match result {
                Ok(()) => return Ok(Some(packet)),
                Err(Error::Eof) => return Ok(None),
                Err(AGAIN) => {}
                Err(error) => return Err(error),
            }
        }
    }
}

/// # Safety
/// The context is null, or new and not yet open. It is freed if this fails.
unsafe fn open_input(
    mut context: *mut ffi::AVFormatContext,
    url: &CStr,
    options: &Options,
    probing: Probing,
) -> Result<Input> {
    // SAFETY: the caller's promise. `Input` closes the open context.
    unsafe {
        check(ffi::avformat_open_input(
            &raw mut context,
            url.as_ptr(),
            null(),
            dictionary(options).as_mut_ptr(),
        ))?;
        let input = Input::wrap(context);
        if probing != Probing::None {
            check(ffi::avformat_find_stream_info(context, null_mut()))?;
        }
        Ok(input)
    }
}
