//! A scratch vector of which only a few entries are used at a time.

/// A dense vector that lists the entries in use. Visiting and clearing them takes time in proportion to their number,
/// so a small domain does not pay for all the PSUs of the sample.
pub(crate) struct SparseVector<T> {
    values: Vec<T>,
    used: Vec<bool>,
    /// The indices of the used entries, in the order of their first use.
    order: Vec<u32>,
}

impl<T: Copy + Default> SparseVector<T> {
    pub fn new(len: usize) -> Self {
        Self { values: vec![T::default(); len], used: vec![false; len], order: Vec::new() }
    }

    /// The entry at `index`, which is marked as used.
    #[inline]
    pub fn entry(&mut self, index: u32) -> &mut T {
        if !std::mem::replace(&mut self.used[index as usize], true) {
            self.order.push(index);
        }
        &mut self.values[index as usize]
    }

    #[inline]
    pub fn get(&self, index: u32) -> T {
        self.values[index as usize]
    }

    /// The used entries, in the order of their first use.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u32, T)> {
        self.order.iter().map(|&index| (index, self.get(index)))
    }

    pub fn clear(&mut self) {
        for index in self.order.drain(..) {
            self.values[index as usize] = T::default();
            self.used[index as usize] = false;
        }
    }
}
