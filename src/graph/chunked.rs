//! An array whose copies share every chunk that neither has written to.

use std::sync::Arc;

const CHUNK: usize = 256;

/// An endless array of default values, of which only the chunks up to the last write are stored.
#[derive(Clone, Default)]
pub struct Chunked<T> {
    chunks: Arc<Vec<Arc<[T; CHUNK]>>>,
}

impl<T: Clone + Default> Chunked<T> {
    /// None stands for a default value that is not stored.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.chunks.get(index / CHUNK).map(|chunk| &chunk[index % CHUNK])
    }

    pub fn get_mut(&mut self, index: usize) -> &mut T {
        let chunks = Arc::make_mut(&mut self.chunks);
        if chunks.len() <= index / CHUNK {
            chunks.resize(index / CHUNK + 1, Arc::new(std::array::from_fn(|_| T::default())));
        }
        &mut Arc::make_mut(&mut chunks[index / CHUNK])[index % CHUNK]
    }

    /// Returns the value that was there.
    pub fn replace(&mut self, index: usize, value: T) -> T {
        std::mem::replace(self.get_mut(index), value)
    }

    /// The indices that the two do not share, and so the only ones at which they can differ.
    pub fn unshared(&self, other: &Self) -> impl Iterator<Item = usize> {
        let address = |array: &Self, chunk: usize| array.chunks.get(chunk).map(Arc::as_ptr);
        let is_same = Arc::ptr_eq(&self.chunks, &other.chunks);
        (0..if is_same { 0 } else { self.chunks.len().max(other.chunks.len()) })
            .filter(move |&chunk| address(self, chunk) != address(other, chunk))
            .flat_map(|chunk| chunk * CHUNK..(chunk + 1) * CHUNK)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.chunks.iter().flat_map(|chunk| chunk.iter())
    }
}

impl<T: Copy + Default + PartialEq> Chunked<T> {
    pub fn value(&self, index: usize) -> T {
        self.get(index).copied().unwrap_or_default()
    }

    /// Writes only a real change, so that the chunk stays shared otherwise. Says if it wrote.
    pub fn update(&mut self, index: usize, value: T) -> bool {
        let differs = self.value(index) != value;
        if differs {
            self.replace(index, value);
        }
        differs
    }

    /// The indices at which `other` holds another value.
    pub fn differences(&self, other: &Self) -> impl Iterator<Item = usize> {
        self.unshared(other).filter(|&index| self.value(index) != other.value(index))
    }
}
