//! Asks for memory ahead of its use. In a large tree nearly every step is a cache miss, and misses
//! that are asked for together overlap. These are hints only, so any address will do.

use super::Value;

const CACHE_LINE_BYTES: usize = 64;

#[inline]
pub fn line<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

#[inline]
pub fn bytes<T>(start: *const T, count: usize) {
    (0..count).step_by(CACHE_LINE_BYTES).for_each(|at| line(start.wrapping_byte_add(at)));
}

impl Value {
    /// What a clone or a drop touches.
    #[inline]
    pub(super) fn prefetch_reference_count(&self) {
        match self {
            Self::Object(object) => line(object.0.as_ptr()),
            Self::Array(array) => line(array.0.as_ptr()),
            Self::String(text) => line(text.as_ptr()),
            _ => {}
        }
    }

    /// As much as a typical record takes.
    #[inline]
    pub fn prefetch(&self) {
        match self {
            Self::Object(object) => bytes(object.0.as_ptr(), 3 * CACHE_LINE_BYTES),
            _ => self.prefetch_reference_count(),
        }
    }

    /// The start of each member of a small object.
    #[inline]
    pub fn prefetch_members(&self) {
        if let Self::Object(object) = self {
            object.0.flat().iter().for_each(|(_, member)| member.prefetch_reference_count());
        }
    }
}
