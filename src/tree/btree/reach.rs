//! A lookup taken one node at a time, so that several can take turns.

use std::hint::black_box;

use super::{BTree, Node, child_for, find};
use crate::tree::{Key, Value};

pub struct Reach<'a, K>(&'a Node<K>);

pub enum Step<'a, K> {
    Down(Reach<'a, K>),
    Found(Option<&'a Value>),
}

impl<K> BTree<K> {
    pub fn reach(&self) -> Reach<'_, K> {
        Reach(&self.root)
    }
}

impl<'a> Reach<'a, Key> {
    /// Starts loading the whole node.
    #[inline]
    pub fn fetch(&self) {
        black_box(match self.0 {
            Node::Leaf(entries) => {
                entries.iter().step_by(2).fold(0, |all, (key, _)| all ^ key.len())
            }
            Node::Branch(children) => {
                children.iter().step_by(2).fold(0, |all, (key, _)| all ^ key.len())
            }
        });
    }

    /// Also starts loading the reference counts that copying the node will raise.
    #[inline]
    pub fn step(&self, key: &Key) -> Step<'a, Key> {
        let step = match self.0 {
            Node::Leaf(entries) => Step::Found(find(entries, key).ok().map(|at| &entries[at].1)),
            Node::Branch(children) => Step::Down(Reach(&children[child_for(children, key)].1)),
        };
        self.0.fetch_reference_counts();
        step
    }
}
