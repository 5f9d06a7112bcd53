//! The last few of something that is too large to move, such as spectra.

pub struct History<T> {
    slots: Vec<T>,
    newest: usize,
}

impl<T: Clone> History<T> {
    /// Starts with `len` copies of `value`.
    pub fn new(len: usize, value: T) -> Self {
        Self {
            slots: vec![value; len],
            newest: 0,
        }
    }

    /// Makes the oldest slot the newest, and returns it, to be overwritten.
    pub fn advance(&mut self) -> &mut T {
        self.newest = if self.newest == 0 {
            self.slots.len()
        } else {
            self.newest
        } - 1;
        &mut self.slots[self.newest]
    }

    /// 0 is the newest.
    pub fn back(&self, age: usize) -> &T {
        let newer = &self.slots[self.newest..];
        let older = &self.slots[..self.newest];
        newer.get(age).unwrap_or_else(|| &older[age - newer.len()])
    }

    /// The next one to be dropped.
    pub fn oldest(&self) -> &T {
        self.back(self.slots.len() - 1)
    }

    /// Gives every slot this value.
    pub fn fill(&mut self, value: T) {
        self.slots.fill(value);
    }

    /// The order is not that of age.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.slots.iter()
    }

    /// The order is not that of age.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.slots.iter_mut()
    }

    /// The one that was added last.
    pub fn newest_mut(&mut self) -> &mut T {
        &mut self.slots[self.newest]
    }
}
