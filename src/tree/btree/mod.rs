//! The persistent B+tree under wide objects and long arrays.
//!
//! Most of the cost of a write to a large tree is copying the shared nodes on its path, and most of
//! that is waiting for memory: each child's reference count is a cache miss, and atomic increments
//! wait for theirs one at a time. So a node first reads all those counts, which overlaps the misses.

mod differences;
mod iter;
#[cfg(test)]
mod tests;

use std::hint::black_box;

use smallvec::{SmallVec, smallvec};
use triomphe::Arc;

use super::Value;

/// Either kind of node fills a 256-byte allocation. Wider ones make a write touch more neighbours.
const LEAF_CAPACITY: usize = 7;
const BRANCH_CAPACITY: usize = 9;

#[derive(Clone)]
pub struct BTree<K> {
    root: Arc<Node<K>>,
    len: usize,
}

/// All leaves are equally deep, and only the root may be empty.
enum Node<K> {
    Leaf(SmallVec<[(K, Value); LEAF_CAPACITY]>),
    /// No key in a child is below the one beside it. The first child's is not kept up.
    Branch(SmallVec<[Child<K>; BRANCH_CAPACITY]>),
}

type Child<K> = (K, Arc<Node<K>>);

impl<K> Node<K> {
    fn fetch_reference_counts(&self) {
        black_box(match self {
            Self::Leaf(entries) => {
                entries.iter().fold(0, |all, (_, value)| all ^ value.reference_count())
            }
            Self::Branch(children) => {
                children.iter().fold(0, |all, (_, child)| all ^ Arc::strong_count(child))
            }
        });
    }

    fn len(&self) -> usize {
        match self {
            Self::Leaf(entries) => entries.len(),
            Self::Branch(children) => children.len(),
        }
    }

    fn capacity(&self) -> usize {
        if matches!(self, Self::Leaf(_)) { LEAF_CAPACITY } else { BRANCH_CAPACITY }
    }
}

impl<K: Clone> Clone for Node<K> {
    fn clone(&self) -> Self {
        self.fetch_reference_counts();
        match self {
            Self::Leaf(entries) => Self::Leaf(entries.clone()),
            Self::Branch(children) => Self::Branch(children.clone()),
        }
    }
}

impl<K> Drop for Node<K> {
    fn drop(&mut self) {
        self.fetch_reference_counts();
    }
}

/// How many of `entries` have a key of at most `key`. Unlike a binary search, it goes forward
/// through the node, so the processor can load ahead.
#[inline]
fn count_up_to<K: Ord, T>(entries: &[(K, T)], key: &K) -> usize {
    const STRIDE: usize = 3;
    let mut count = 0;
    while entries.get(count + STRIDE - 1).is_some_and(|(k, _)| k <= key) {
        count += STRIDE;
    }
    count + entries[count..].iter().take(STRIDE - 1).take_while(|(k, _)| k <= key).count()
}

#[inline]
fn child_for<K: Ord>(children: &[Child<K>], key: &K) -> usize {
    count_up_to(&children[1..], key)
}

/// Where `key` is, or where it would go.
#[inline]
fn find<K: Ord>(entries: &[(K, Value)], key: &K) -> Result<usize, usize> {
    let count = count_up_to(entries, key);
    count.checked_sub(1).filter(|&at| entries[at].0 == *key).ok_or(count)
}

/// Returns the new right sibling if `items` was full. A node that is filled in key order stays full.
fn insert_or_split<A: smallvec::Array>(
    items: &mut SmallVec<A>,
    at: usize,
    item: A::Item,
    is_rightmost: bool,
) -> Option<SmallVec<A>> {
    if items.len() < A::size() {
        items.insert(at, item);
        return None;
    }
    if is_rightmost && at == items.len() {
        return Some(SmallVec::from_iter([item]));
    }
    let middle = items.len().div_ceil(2);
    let mut right: SmallVec<A> = items.drain(middle..).collect();
    if at < middle {
        items.insert(at, item)
    } else {
        right.insert(at - middle, item)
    }
    Some(right)
}

impl<K: Ord + Clone> Node<K> {
    fn into_child(self) -> Child<K> {
        let first = match &self {
            Self::Leaf(entries) => entries[0].0.clone(),
            Self::Branch(children) => children[0].0.clone(),
        };
        (first, Arc::new(self))
    }

    /// Returns the value that was there, and this node's new right sibling if it split.
    fn insert(
        &mut self,
        key: K,
        value: Value,
        is_rightmost: bool,
    ) -> (Option<Value>, Option<Child<K>>) {
        match self {
            Self::Leaf(entries) => match find(entries, &key) {
                Ok(at) => (Some(std::mem::replace(&mut entries[at].1, value)), None),
                Err(at) => {
                    let right = insert_or_split(entries, at, (key, value), is_rightmost);
                    (None, right.map(|right| Self::Leaf(right).into_child()))
                }
            },
            Self::Branch(children) => {
                let at = child_for(children, &key);
                let is_last = is_rightmost && at + 1 == children.len();
                match Arc::make_mut(&mut children[at].1).insert(key, value, is_last) {
                    (old, None) => (old, None),
                    (old, Some(sibling)) => {
                        let right = insert_or_split(children, at + 1, sibling, is_rightmost);
                        (old, right.map(|right| Self::Branch(right).into_child()))
                    }
                }
            }
        }
    }

    fn remove(&mut self, key: &K) -> Option<Value> {
        let children = match self {
            Self::Leaf(entries) => return find(entries, key).ok().map(|at| entries.remove(at).1),
            Self::Branch(children) => children,
        };
        let at = child_for(children, key);
        let removed = Arc::make_mut(&mut children[at].1).remove(key);
        let are_sparse = |left: &usize| {
            let Some([(_, a), (_, b)]) = children.get(*left..*left + 2) else { return false };
            a.len() + b.len() <= a.capacity() * 3 / 4
        };
        if children[at].1.len() == 0 {
            children.remove(at);
        } else if let Some(left) = [at.saturating_sub(1), at].into_iter().find(are_sparse) {
            let right = children.remove(left + 1);
            Arc::make_mut(&mut children[left].1).append(right);
        }
        removed
    }

    fn append(&mut self, (separator, right): Child<K>) {
        match (self, &*right) {
            (Self::Leaf(entries), Self::Leaf(more)) => entries.extend(more.iter().cloned()),
            (Self::Branch(children), Self::Branch(more)) => {
                children.push((separator, more[0].1.clone()));
                children.extend(more[1..].iter().cloned());
            }
            _ => unreachable!("siblings are equally deep"),
        }
    }
}

impl<K: Ord + Clone> BTree<K> {
    /// `entries` must be sorted, with no key twice.
    pub fn from_sorted(entries: Vec<(K, Value)>) -> Self {
        fn pack<A: smallvec::Array, K: Ord + Clone>(
            items: Vec<A::Item>,
            node: fn(SmallVec<A>) -> Node<K>,
        ) -> Vec<Child<K>> {
            let count = items.len().div_ceil(A::size());
            let mut items = items.into_iter();
            (0..count)
                .map(|_| node(items.by_ref().take(A::size()).collect()).into_child())
                .collect()
        }
        let len = entries.len();
        let mut level = pack(entries, Node::Leaf);
        while level.len() > 1 {
            level = pack(level, Node::Branch);
        }
        Self {
            root: level.pop().map_or_else(|| Arc::new(Node::Leaf(SmallVec::new())), |root| root.1),
            len,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: &K) -> Option<&Value> {
        let mut node = &*self.root;
        loop {
            match node {
                Node::Leaf(entries) => return find(entries, key).ok().map(|at| &entries[at].1),
                Node::Branch(children) => node = &children[child_for(children, key)].1,
            }
        }
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut Value> {
        let mut node = &mut self.root;
        loop {
            match Arc::make_mut(node) {
                Node::Leaf(entries) => return find(entries, key).ok().map(|at| &mut entries[at].1),
                Node::Branch(children) => {
                    let at = child_for(children, key);
                    node = &mut children[at].1;
                }
            }
        }
    }

    pub fn insert(&mut self, key: K, value: Value) -> Option<Value> {
        let (old, sibling) = Arc::make_mut(&mut self.root).insert(key, value, true);
        if let Some(sibling) = sibling {
            self.root =
                Arc::new(Node::Branch(smallvec![(sibling.0.clone(), self.root.clone()), sibling]));
        }
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, key: &K) -> Option<Value> {
        let removed = Arc::make_mut(&mut self.root).remove(key)?;
        self.len -= 1;
        while let Node::Branch(children) = &*self.root
            && let [(_, only)] = &children[..]
        {
            self.root = only.clone();
        }
        Some(removed)
    }
}
