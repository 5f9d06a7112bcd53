//! Adds blocks to the clusters of a Matroska file, and takes blocks out.

use std::collections::VecDeque;
use std::fs::File;

use anyhow::{Context, Result, ensure};

use crate::bytes::{Bytes, LARGEST_METADATA, big_endian};
use crate::syntax::ebml::{self, CLUSTER, CRC_32, Element, Place, Segment};

const TIMESTAMP: u32 = 0xe7;
const POSITION: u32 = 0xa7;
const PREVIOUS_SIZE: u32 = 0xab;
const SIMPLE_BLOCK: u32 = 0xa3;
const BLOCK_GROUP: u32 = 0xa0;
const BLOCK: u32 = 0xa1;
const BLOCK_DURATION: u32 = 0x9b;
const DAMAGED: &str = "it is damaged";

/// One cluster, held whole. Times count in the file's own ticks.
pub struct Cluster {
    content: Vec<u8>,
    children: Vec<Place>,
    time: i64,
}

/// The blocks of the added tracks, in order, with their times in the ticks of the file they join.
pub struct NewBlocks<'a> {
    source: Option<&'a File>,
    clusters: VecDeque<Place>,
    blocks: VecDeque<(i64, Element)>,
    numbers: &'a [u64],
    /// The nanoseconds in a tick of their own file, and in one of the other.
    scales: [u64; 2],
}

/// Returns a block's track number, its time from its cluster's, and its flags and frames.
fn parse_block(id: u32, content: &[u8]) -> Option<(u64, i16, &[u8])> {
    let block = match id {
        SIMPLE_BLOCK => content,
        BLOCK_GROUP => content_at(
            content,
            &ebml::places(content, 0).find(|child| child.id == BLOCK)?,
        )?,
        _ => return None,
    };
    let (track, rest) = ebml::split_variable_size_integer(block)?;
    let (time, rest) = rest.split_first_chunk()?;
    Some((track, i16::from_be_bytes(*time), rest))
}

fn content_at<'a>(bytes: &'a [u8], place: &Place) -> Option<&'a [u8]> {
    bytes.get(place.content.start as usize..usize::try_from(place.content.end).ok()?)
}

impl Cluster {
    /// Reads only the cluster's time.
    pub fn time_at(file: &File, place: &Place) -> Result<i64> {
        let mut children = ebml::places(file, place.content.start)
            .take_while(|child| child.start < place.content.end);
        let time = children
            .find(|child| child.id == TIMESTAMP)
            .and_then(|child| Element::read(file, &child));
        Ok(time.context(DAMAGED)?.value() as i64)
    }

    /// Fails if the cluster is damaged, since a new checksum would hide that.
    pub fn read(file: &File, place: &Place) -> Result<Self> {
        let content = file.range(&place.content).with_context(|| {
            format!(
                "it has a cluster of more than the limit of {} MB",
                LARGEST_METADATA >> 20
            )
        })?;
        let children: Vec<_> = ebml::places(&content[..], 0).collect();
        ensure!(
            children
                .last()
                .is_some_and(|last| last.content.end == content.len() as u64),
            DAMAGED
        );
        if children[0].id == CRC_32 {
            let sum = crc32fast::hash(&content[children[0].content.end as usize..]);
            ensure!(
                content_at(&content, &children[0]) == Some(&sum.to_le_bytes()),
                "it is damaged: a checksum is wrong"
            );
        }
        let time = children
            .iter()
            .find(|child| child.id == TIMESTAMP)
            .and_then(|child| content_at(&content, child));
        Ok(Self {
            time: big_endian(time.context(DAMAGED)?) as i64,
            content,
            children,
        })
    }

    /// Returns the cluster without the `removed` tracks, and with the new blocks that are due
    /// before `next_time`. `moved` is told each old child's offset, and its new one.
    pub fn edited(
        &self,
        removed: &[u64],
        new: &mut NewBlocks<'_>,
        next_time: Option<i64>,
        [position, previous_size]: [u64; 2],
        mut moved: impl FnMut(u64, u64),
    ) -> Result<Vec<u8>> {
        let end = next_time.unwrap_or(i64::MAX);
        let mut content = Vec::with_capacity(self.content.len() + self.content.len() / 8);
        let mut has_blocks = false;
        for child in &self.children {
            if let Some((track, time, _)) =
                content_at(&self.content, child).and_then(|content| parse_block(child.id, content))
            {
                if removed.contains(&track) {
                    continue;
                }
                // A cluster starts with a key frame, which has to stay first.
                if std::mem::replace(&mut has_blocks, true) {
                    new.append_due(
                        self.time,
                        self.time.saturating_add(time.into()).min(end),
                        &mut content,
                    )?;
                }
            }
            moved(child.start, content.len() as u64);
            match child.id {
                POSITION => content.extend(Element::number(POSITION, position).to_bytes()),
                PREVIOUS_SIZE => {
                    content.extend(Element::number(PREVIOUS_SIZE, previous_size).to_bytes())
                }
                _ => content.extend_from_slice(
                    &self.content[child.start as usize..child.content.end as usize],
                ),
            }
        }
        let old_length = content.len();
        new.append_due(self.time, end, &mut content)?;
        if !has_blocks && content.len() == old_length {
            return Ok(Vec::new());
        }
        if let Some(checksum) = self.children.first().filter(|first| first.id == CRC_32) {
            let (head, rest) = content.split_at_mut(checksum.content.end as usize);
            head[checksum.content.start as usize..]
                .copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
        }
        Ok(Element {
            id: CLUSTER,
            content,
        }
        .to_bytes())
    }
}

impl<'a> NewBlocks<'a> {
    /// The tracks of `source` get these `numbers`, and ticks of `scale` nanoseconds.
    pub fn new(source: Option<&'a File>, numbers: &'a [u64], scale: u64) -> Result<Self> {
        let mut blocks = Self {
            source,
            clusters: VecDeque::new(),
            blocks: VecDeque::new(),
            numbers,
            scales: [scale; 2],
        };
        if let Some(file) = source {
            let segment = Segment::indexed(file).context("the muxer wrote no header")?;
            blocks.clusters = segment
                .places_from(file, segment.frames_start)
                .filter(|place| place.id == CLUSTER)
                .collect();
            blocks.scales[0] = segment.timestamp_scale(file);
        }
        Ok(blocks)
    }

    fn rescaled(&self, ticks: i64) -> i64 {
        let [own, other] = self.scales.map(i128::from);
        (i128::from(ticks) * own + other / 2).div_euclid(other) as i64
    }

    fn next_time(&mut self) -> Result<Option<i64>> {
        while self.blocks.is_empty()
            && let Some((file, place)) = self.source.zip(self.clusters.pop_front())
        {
            let cluster = Cluster::read(file, &place)?;
            for block in cluster
                .children
                .iter()
                .filter_map(|child| Element::read(&cluster.content[..], child))
            {
                if let Some((_, time, _)) = parse_block(block.id, &block.content) {
                    self.blocks
                        .push_back((self.rescaled(cluster.time + i64::from(time)), block));
                }
            }
        }
        Ok(self.blocks.front().map(|&(time, _)| time))
    }

    /// Appends the blocks before `end` to the content of a cluster, as far as their times fit it.
    fn append_due(&mut self, cluster_time: i64, end: i64, content: &mut Vec<u8>) -> Result<()> {
        while let Some(time) = self.next_time()?.filter(|&time| time < end)
            && let Ok(relative) = i16::try_from(time.saturating_sub(cluster_time))
            && let Some((_, block)) = self.blocks.pop_front()
        {
            content.extend(
                self.renumbered(&block, relative)
                    .context("the muxer wrote a damaged block")?
                    .to_bytes(),
            );
        }
        Ok(())
    }

    fn renumbered(&self, block: &Element, time: i16) -> Option<Element> {
        let (track, _, frames) = parse_block(block.id, &block.content)?;
        let number =
            ebml::variable_size_integer(*self.numbers.get(track.checked_sub(1)? as usize)?);
        let content = [&number[..], &time.to_be_bytes(), frames].concat();
        if block.id == SIMPLE_BLOCK {
            return Some(Element {
                id: SIMPLE_BLOCK,
                content,
            });
        }
        let group = block.with_child(Element { id: BLOCK, content });
        Some(match group.number_of(BLOCK_DURATION) {
            Some(ticks) => group.with_child(Element::number(
                BLOCK_DURATION,
                self.rescaled(ticks as i64) as u64,
            )),
            None => group,
        })
    }

    /// Returns a new cluster if any blocks before `next_time` are left.
    pub fn cluster_of_their_own(&mut self, next_time: Option<i64>) -> Result<Option<Vec<u8>>> {
        let end = next_time.unwrap_or(i64::MAX);
        let Some(time) = self.next_time()?.filter(|&time| time < end) else {
            return Ok(None);
        };
        ensure!(time >= 0, "its audio starts before its first cluster can");
        let mut content = Element::number(TIMESTAMP, time as u64).to_bytes();
        self.append_due(time, end, &mut content)?;
        Ok(Some(
            Element {
                id: CLUSTER,
                content,
            }
            .to_bytes(),
        ))
    }
}
