//! An input buffer as the room for its own output. Making a new one is a seventh of the work of
//! vocalcancel's `band` method.

use gst::format::Buffers;

/// Returns true if it is ours alone, and holds nothing but samples.
pub fn is_possible(buffer: &gst::Buffer) -> bool {
    let has_metas = buffer.iter_meta::<gst::Meta>().next().is_some();
    buffer.is_writable() && buffer.is_all_memory_writable() && !has_metas && !is_pooled(buffer)
}

/// Clears what describes the input: with latency, the buffer leaves with older audio.
pub fn clear_labels(buffer: &mut gst::BufferRef) {
    buffer.unset_flags(gst::BufferFlags::all());
    buffer.set_dts(gst::ClockTime::NONE);
    buffer.set_offset(Buffers::OFFSET_NONE);
    buffer.set_offset_end(Buffers::OFFSET_NONE);
}

/// A source's pool is not sized for what downstream holds, and would run dry.
#[allow(unsafe_code, reason = "the bindings do not expose this field")]
fn is_pooled(buffer: &gst::BufferRef) -> bool {
    // SAFETY: the reference keeps the buffer alive, and `pool` is a public field that changes only
    // while the pool has the buffer.
    let pool = unsafe { (*buffer.as_ptr()).pool };
    !pool.is_null()
}
