//! A map for ids that are handed out in rising order.

use mio::Token;

/// A sorted list whose removals leave gaps. It takes far less code than a `BTreeMap` for each type of value,
/// which shows in the size of the programs. Unlike a slab, it keeps the order.
#[derive(Debug)]
pub(super) struct IdMap<T> {
    slots: Vec<(Token, Option<T>)>,
    len: usize,
}

impl<T> IdMap<T> {
    pub(super) fn new() -> Self {
        Self { slots: Vec::new(), len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// `id` must be new.
    pub(super) fn insert(&mut self, id: Token, value: T) {
        self.slots.insert(self.position(id), (id, Some(value)));
        self.len += 1;
    }

    pub(super) fn get(&self, id: Token) -> Option<&T> {
        self.slots.get(self.position(id)).filter(|slot| slot.0 == id)?.1.as_ref()
    }

    pub(super) fn get_mut(&mut self, id: Token) -> Option<&mut T> {
        let position = self.position(id);
        self.slots.get_mut(position).filter(|slot| slot.0 == id)?.1.as_mut()
    }

    pub(super) fn remove(&mut self, id: Token) -> Option<T> {
        let position = self.position(id);
        let value = self.slots.get_mut(position).filter(|slot| slot.0 == id)?.1.take()?;
        self.len -= 1;
        if self.slots.len() > 2 * self.len + 8 {
            self.slots.retain(|slot| slot.1.is_some());
        }
        Some(value)
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = (Token, &T)> {
        self.slots.iter().filter_map(|(id, value)| Some((*id, value.as_ref()?)))
    }

    /// The index of the slot that `id` has, or would get.
    fn position(&self, id: Token) -> usize {
        let Some(&(last, _)) = self.slots.last() else { return 0 };
        // If no id is missing between this one and the last, their distance gives the index without a search.
        let lowest = self.slots.len().saturating_sub((last.0 + 1).saturating_sub(id.0));
        match &self.slots[lowest..] {
            [slot, ..] if slot.0 == id => lowest,
            slots => lowest + slots.partition_point(|slot| slot.0 < id),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn agrees_with_a_b_tree(steps in prop::collection::vec((0..3usize, 0..40usize), 0..300)) {
            let mut map = IdMap::new();
            let mut tree = BTreeMap::new();
            let mut last = 0;
            for (rise, age) in steps {
                if rise > 0 {
                    last += rise;
                    map.insert(Token(last), last);
                    tree.insert(Token(last), last);
                }
                let old = Token(last.saturating_sub(age));
                prop_assert_eq!(map.remove(old), tree.remove(&old));
                for id in (0..last + 3).map(Token) {
                    prop_assert_eq!(map.get(id), tree.get(&id));
                }
                prop_assert!(map.iter().map(|(id, _)| id).eq(tree.keys().copied()));
            }
        }
    }
}
