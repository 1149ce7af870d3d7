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

    fn position(&self, id: Token) -> usize {
        self.slots.partition_point(|slot| slot.0 < id)
    }
}
