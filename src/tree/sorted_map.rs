//! The persistent map under objects and arrays: a flat list while small, a B-tree after that.

use std::cmp::Ordering;
use std::ops::Bound;

use either::Either;
use triomphe::Arc;

use super::btree::BTree;
use super::{NULL, Value};

const FLAT_CAPACITY: usize = 32;

#[derive(Clone)]
pub struct SortedMap<K>(Arc<Entries<K>>);

#[derive(Clone)]
enum Entries<K> {
    Flat(Vec<(K, Value)>),
    Tree(BTree<K>),
}

impl<K: Ord + Clone> SortedMap<K> {
    /// `entries` must be sorted, with no key twice.
    pub fn from_sorted(mut entries: Vec<(K, Value)>) -> Self {
        Self(Arc::new(if entries.len() <= FLAT_CAPACITY {
            entries.shrink_to_fit();
            Entries::Flat(entries)
        } else {
            Entries::Tree(BTree::from_sorted(entries))
        }))
    }

    pub fn len(&self) -> usize {
        match &*self.0 {
            Entries::Flat(list) => list.len(),
            Entries::Tree(tree) => tree.len(),
        }
    }

    pub fn get(&self, key: &K) -> Option<&Value> {
        match &*self.0 {
            Entries::Flat(list) => list.iter().find(|(k, _)| k == key).map(|(_, value)| value),
            Entries::Tree(tree) => tree.get(key),
        }
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut Value> {
        match Arc::make_mut(&mut self.0) {
            Entries::Flat(list) => list.iter_mut().find(|(k, _)| k == key).map(|(_, v)| v),
            Entries::Tree(tree) => tree.get_mut(key),
        }
    }

    pub fn insert(&mut self, key: K, value: Value) -> Option<Value> {
        let entries = Arc::make_mut(&mut self.0);
        let list = match entries {
            Entries::Flat(list) => list,
            Entries::Tree(tree) => return tree.insert(key, value),
        };
        match list.binary_search_by(|(k, _)| k.cmp(&key)) {
            Ok(at) => return Some(std::mem::replace(&mut list[at].1, value)),
            Err(at) => {
                list.reserve_exact(1);
                list.insert(at, (key, value));
            }
        }
        if list.len() > FLAT_CAPACITY {
            *entries = Entries::Tree(BTree::from_sorted(std::mem::take(list)));
        }
        None
    }

    pub fn remove(&mut self, key: &K) -> Option<Value> {
        match Arc::make_mut(&mut self.0) {
            Entries::Flat(list) => {
                let at = list.iter().position(|(k, _)| k == key)?;
                Some(list.remove(at).1)
            }
            Entries::Tree(tree) => tree.remove(key),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &Value)> {
        match &*self.0 {
            Entries::Flat(list) => Either::Left(list.iter().map(|(k, v)| (k, v))),
            Entries::Tree(tree) => Either::Right(tree.iter().map(|(k, v)| (k, v))),
        }
    }

    pub fn range(
        &self,
        bounds: (Bound<K>, Bound<K>),
    ) -> impl DoubleEndedIterator<Item = (&K, &Value)> {
        use std::ops::RangeBounds;
        match &*self.0 {
            Entries::Flat(list) => {
                let inside = list.iter().filter(move |(k, _)| bounds.contains(k));
                Either::Left(inside.map(|(k, v)| (k, v)))
            }
            Entries::Tree(tree) => {
                Either::Right(tree.range(bounds.0.as_ref(), bounds.1.as_ref()).map(|(k, v)| (k, v)))
            }
        }
    }

    /// Visits each key whose values differ, in order, skipping what the two maps share.
    pub fn differences(&self, new: &Self, mut visit: impl FnMut(&K, &Value, &Value)) {
        if let (Entries::Tree(old), Entries::Tree(new)) = (&*self.0, &*new.0) {
            let differences = old.differences(new);
            return differences
                .for_each(|(key, a, b)| visit(key, a.unwrap_or(&NULL), b.unwrap_or(&NULL)));
        }
        let (mut old, mut new) = (self.iter().peekable(), new.iter().peekable());
        loop {
            let order = match (old.peek(), new.peek()) {
                (Some(a), Some(b)) => a.0.cmp(b.0),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            match (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())) {
                (Some((key, a)), Some((_, b))) if a != b => visit(key, a, b),
                (Some(_), Some(_)) => {}
                (Some((key, a)), None) => visit(key, a, &NULL),
                (None, Some((key, b))) => visit(key, &NULL, b),
                (None, None) => return,
            }
        }
    }

    pub fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub fn reference_count(&self) -> usize {
        Arc::strong_count(&self.0)
    }

    pub fn is_same_node(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<K: Ord + Clone> PartialEq for SortedMap<K> {
    fn eq(&self, other: &Self) -> bool {
        self.is_same_node(other)
            || self.len() == other.len()
                && match (&*self.0, &*other.0) {
                    (Entries::Flat(a), Entries::Flat(b)) => a == b,
                    (Entries::Tree(a), Entries::Tree(b)) => a.differences(b).next().is_none(),
                    _ => self.iter().eq(other.iter()),
                }
    }
}
