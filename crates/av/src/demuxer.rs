//! Reads a container file.

use std::path::Path;
use std::ptr::{null, null_mut};

use ffmpeg::ffi;
use ffmpeg::format::context::Input;

use super::{AGAIN, Chapter, Error, Packet, Program, Result, StreamInfo, Tags, TimeBase};
use super::{check, dictionary, file_url, slice, static_name};

/// How much of a file is read to learn what tracks it has.
#[derive(Clone, Copy, PartialEq)]
pub enum Probing {
    Start,
    /// In a transport or programme stream, a track may begin anywhere.
    Whole,
}

pub struct Demuxer(Input);

impl Demuxer {
    pub fn open(path: &Path, probing: Probing) -> Result<Self> {
        // A playlist that poses as a media file must not reach the network.
        let mut options = vec![("protocol_whitelist", "file".into()), ("scan_all_pmts", "1".into())];
        if probing == Probing::Whole {
            let unlimited = (i64::MAX / 2).to_string();
            options.extend([
                ("probesize", unlimited.clone()),
                ("analyzeduration", unlimited),
                ("fflags", "+nobuffer".into()),
            ]);
        }
        let (mut context, mut options) = (null_mut(), dictionary(&options));
        // SAFETY: a failed open frees the context, and `Input` closes an open one.
        unsafe {
            check(ffi::avformat_open_input(&raw mut context, file_url(path).as_ptr(), null(), options.as_mut_ptr()))?;
            let demuxer = Self(Input::wrap(context));
            check(ffi::avformat_find_stream_info(context, null_mut()))?;
            if probing == Probing::Whole {
                check(ffi::av_seek_frame(context, -1, 0, ffi::AVSEEK_FLAG_BYTE))?;
            }
            // These leave out the presentation times of reordered pictures: Matroska, in a track that came from AVI.
            if ["avi", "mpeg", "matroska"].contains(&demuxer.format_name()) {
                (*context).flags |= ffi::AVFMT_FLAG_GENPTS;
            }
            Ok(demuxer)
        }
    }

    fn context(&self) -> &ffi::AVFormatContext {
        // SAFETY: `Input` owns an open context.
        unsafe { &*self.0.as_ptr() }
    }

    fn raw_streams(&self) -> &[*mut ffi::AVStream] {
        // SAFETY: the context owns that many streams.
        unsafe { slice(self.context().streams, self.context().nb_streams) }
    }

    /// The first of its names, such as "matroska" or "mov".
    pub fn format_name(&self) -> &'static str {
        // SAFETY: an open context has a format, which is static.
        unsafe { static_name((*self.context().iformat).name) }.split(',').next().unwrap_or_default()
    }

    pub fn streams(&self) -> Result<Vec<StreamInfo>> {
        // SAFETY: the streams are this context's.
        self.raw_streams().iter().map(|&stream| unsafe { StreamInfo::read(&*stream) }).collect()
    }

    pub fn tags(&self) -> Tags {
        // SAFETY: the dictionary is this context's.
        unsafe { Tags::read(self.context().metadata) }
    }

    pub fn chapters(&self) -> Vec<Chapter> {
        // SAFETY: the context owns the chapters and their dictionaries.
        unsafe {
            let chapters = slice(self.context().chapters, self.context().nb_chapters).iter().map(|&chapter| &*chapter);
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

    pub fn programs(&self) -> Vec<Program> {
        // SAFETY: the context owns the programmes and all that they point to.
        unsafe {
            let programs = slice(self.context().programs, self.context().nb_programs).iter().map(|&program| &*program);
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

    pub fn start_seconds(&self) -> f64 {
        let start = self.context().start_time;
        if start == ffi::AV_NOPTS_VALUE { 0.0 } else { TimeBase::MICROSECOND.seconds(start) }
    }

    /// The length that the file states, as opposed to one that FFmpeg has worked out.
    pub fn stated_seconds(&self) -> Option<f64> {
        let is_stated = self.context().duration_estimation_method == ffi::AVDurationEstimationMethod::STREAM;
        (is_stated && self.context().duration > 0).then(|| TimeBase::MICROSECOND.seconds(self.context().duration))
    }

    /// Where in the file the last packet ends, by the file's index.
    pub fn indexed_bytes(&self) -> u64 {
        // SAFETY: the streams are this context's, and an entry is null or valid until the next read.
        let last_entry = |&stream: &*mut ffi::AVStream| unsafe {
            ffi::avformat_index_get_entry(stream, ffi::avformat_index_get_entries_count(stream) - 1).as_ref()
        };
        let ends = self.raw_streams().iter().filter_map(last_entry).map(|entry| entry.pos + i64::from(entry.size()));
        ends.max().unwrap_or(0) as u64
    }

    /// Whether timestamps may jump, and start anywhere.
    pub fn has_broadcast_times(&self) -> bool {
        ["mpegts", "mpeg", "wtv"].contains(&self.format_name())
    }

    /// Lets the demuxer pass over a stream's packets.
    pub fn skip_stream(&mut self, index: usize) {
        // SAFETY: the stream is this context's.
        unsafe { (*self.raw_streams()[index]).discard = ffi::AVDiscard::ALL };
    }

    /// Nothing at the end of the file.
    pub fn read(&mut self) -> Result<Option<Packet>> {
        loop {
            let mut packet = Packet::empty();
            match packet.read(&mut self.0) {
                Ok(()) => return Ok(Some(packet)),
                Err(Error::Eof) => return Ok(None),
                Err(AGAIN) => {}
                Err(error) => return Err(error),
            }
        }
    }
}
