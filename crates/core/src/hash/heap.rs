//! An indexed min-heap of deadlines, for items that are numbered from 0.
//!
//! Each item knows its place, so a new deadline moves the one node and leaves no garbage.
//! Eight children a node keep it shallow: most nodes are leaves, and most changes move nothing.

use super::relocate::Mover;
use super::{Deadline, paged::Paged};
use std::ops::Range;

const ARITY: usize = 8;
const NOWHERE: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(C, packed)]
struct Node {
    deadline: [u8; Deadline::BYTES],
    id: u32,
}

impl Node {
    fn deadline(self) -> Deadline {
        Deadline::from_bytes(self.deadline)
    }
}

#[derive(Clone)]
pub struct Heap {
    nodes: Paged<Node>,
    /// By item: its index in `nodes`, or `NOWHERE`. Items beyond its end are not in the heap.
    places: Paged<u32>,
}

impl Heap {
    pub const fn new() -> Self {
        Self { nodes: Paged::new(), places: Paged::new() }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    fn place(&self, id: usize) -> Option<usize> {
        if id >= self.places.len() || self.places[id] == NOWHERE {
            return None;
        }
        Some(self.places[id] as usize)
    }

    pub fn contains(&self, id: usize) -> bool {
        self.place(id).is_some()
    }

    pub fn get(&self, id: usize) -> Option<Deadline> {
        Some(self.at(self.place(id)?).1)
    }

    /// The item at a place below [`Self::len`]. The last places tend to hold late deadlines.
    pub fn at(&self, place: usize) -> (usize, Deadline) {
        let node = self.nodes[place];
        (node.id as usize, node.deadline())
    }

    /// The item with the earliest deadline.
    pub fn first(&self) -> Option<(usize, Deadline)> {
        if self.len() == 0 { None } else { Some(self.at(0)) }
    }

    /// The places just below `place`. Their deadlines are no earlier than its own.
    pub fn children(&self, place: usize) -> Range<usize> {
        let first = place * ARITY + 1;
        first..(first + ARITY).min(self.len())
    }

    /// Adds or moves an item, or with `None` takes it out.
    pub fn set(&mut self, id: usize, deadline: Option<Deadline>) {
        let node = deadline.map(|deadline| Node { deadline: deadline.to_bytes(), id: id as u32 });
        match (self.place(id), node) {
            (Some(place), Some(node)) => self.replace(place, node),
            (None, Some(node)) => {
                while self.places.len() <= id {
                    self.places.push(NOWHERE);
                }
                self.nodes.push(node);
                self.sift_up(self.nodes.len() - 1, node);
            }
            (Some(place), None) => {
                self.places[id] = NOWHERE;
                // The last node fills the gap, unless it is the one that goes.
                let Some(last) = self.nodes.pop() else { return };
                if place < self.nodes.len() {
                    self.replace(place, last);
                }
            }
            (None, None) => {}
        }
    }

    /// Takes out the item with the highest number in use, and gives its room back.
    pub fn retire(&mut self, id: usize) {
        debug_assert!(id + 1 >= self.places.len());
        self.set(id, None);
        if id < self.places.len() {
            self.places.pop();
        }
    }

    pub fn memory(&self) -> usize {
        self.nodes.memory() + self.places.memory()
    }

    pub fn relocate(&mut self, index: usize, mover: &mut impl Mover) {
        self.nodes.relocate(index, mover);
        self.places.relocate(index, mover);
    }

    fn replace(&mut self, place: usize, node: Node) {
        if node.deadline() < self.nodes[place].deadline() {
            self.sift_up(place, node);
        } else {
            self.sift_down(place, node);
        }
    }

    fn sift_up(&mut self, mut place: usize, node: Node) {
        while place > 0 {
            let above = (place - 1) / ARITY;
            let parent = self.nodes[above];
            if parent.deadline() <= node.deadline() {
                break;
            }
            self.put(place, parent);
            place = above;
        }
        self.put(place, node);
    }

    fn sift_down(&mut self, mut place: usize, node: Node) {
        while let Some(below) = self.child_before(place, node.deadline()) {
            self.put(place, self.nodes[below]);
            place = below;
        }
        self.put(place, node);
    }

    /// The earliest child of `place`, if it is earlier than `limit`.
    fn child_before(&self, place: usize, mut limit: Deadline) -> Option<usize> {
        let mut child = place * ARITY + 1;
        let end = (child + ARITY).min(self.len());
        let mut earliest = None;
        while child < end {
            for node in self.nodes.run(child).iter().take(end - child) {
                if node.deadline() < limit {
                    limit = node.deadline();
                    earliest = Some(child);
                }
                child += 1;
            }
        }
        earliest
    }

    fn put(&mut self, place: usize, node: Node) {
        self.nodes[place] = node;
        self.places[node.id as usize] = place as u32;
    }

    pub fn is_sound(&self) -> bool {
        let in_order = self.nodes.iter().enumerate().all(|(place, node)| {
            self.place(node.id as usize) == Some(place)
                && self.at(place.saturating_sub(1) / ARITY).1 <= node.deadline()
        });
        in_order && self.places.iter().filter(|&&place| place != NOWHERE).count() == self.len()
    }
}
