//! Which of a buffer's metas still hold for its audio once that is filtered.

use gst::meta::MetaTransformCopy;

/// These have no tags to say so, but describe the samples, or keep the input's memory from its
/// pool.
const OUTDATED: [&str; 2] = ["GstAudioLevelMetaAPI", "GstParentBufferMetaAPI"];

fn lasting(buffer: &gst::BufferRef) -> impl Iterator<Item = gst::MetaRef<'_, gst::Meta>> {
    buffer.iter_meta::<gst::Meta>().filter(|meta| {
        let is_for_any_audio = meta.tags().iter().all(|tag| tag.as_str() == "audio");
        is_for_any_audio && !OUTDATED.contains(&meta.api().name())
    })
}

/// An empty buffer with those metas, if there are any.
pub fn of(buffer: &gst::BufferRef) -> Option<gst::Buffer> {
    lasting(buffer).next()?;
    let mut holder = gst::Buffer::new();
    copy(buffer, holder.make_mut());
    Some(holder)
}

/// Copies only the metas that still apply to filtered audio.
pub fn copy(from: &gst::BufferRef, to: &mut gst::BufferRef) {
    let whole = MetaTransformCopy::new(..);
    for meta in lasting(from) {
        // A meta may refuse to be copied, and every element then drops it.
        let _ = meta.transform(to, &whole);
    }
}
