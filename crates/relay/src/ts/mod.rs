//! The transport stream (ISO/IEC 13818-1): its packets, tables and clocks, and when new packets may
//! leave.

mod audio_descriptors;
pub mod clock;
pub mod frames;
pub mod lane;
pub mod map_rewriter;
pub mod one_program;
pub mod pacer;
pub mod packet;
pub mod packetizer;
pub mod pes;
pub mod sections;
pub mod stream_types;
pub mod sync;
pub mod tables;
