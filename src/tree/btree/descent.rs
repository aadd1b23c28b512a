//! A lookup taken one node at a time.

use triomphe::Arc;

use super::{BTree, Node, TreeKey, child_for, prefetch_node};
use crate::tree::Value;

pub struct Descent<'a, K: TreeKey>(&'a Arc<Node<K>>);

pub enum Found<'a, K: TreeKey> {
    /// It is on its way into the cache.
    Node(Descent<'a, K>),
    Value(Option<&'a Value>),
}

impl<K: TreeKey> BTree<K> {
    pub fn descent(&self) -> Descent<'_, K> {
        Descent(&self.root)
    }

    pub fn get(&self, key: &K) -> Option<&Value> {
        let mut descent = self.descent();
        loop {
            match descent.step(key) {
                Found::Node(deeper) => descent = deeper,
                Found::Value(value) => return value,
            }
        }
    }
}

impl<'a, K: TreeKey> Descent<'a, K> {
    #[inline]
    pub fn step(&self, key: &K) -> Found<'a, K> {
        match &**self.0 {
            Node::Leaf(entries) => {
                Found::Value(key.find_among(entries).ok().map(|at| &entries[at].1))
            }
            Node::Branch(children) => {
                let (_, child) = &children[child_for(children, key)];
                prefetch_node(child);
                Found::Node(Self(child))
            }
        }
    }

    /// Whether another version holds this very node.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(self.0) > 1
    }

    pub fn prefetch_for_copy(&self) {
        self.0.prefetch_reference_counts();
    }
}
