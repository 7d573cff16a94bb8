//! An indexed min-heap of deadlines, for items that are numbered `0..n`.
//!
//! Each item knows its place, so a new deadline moves the one node and leaves no garbage.
//! Eight children a node keep it shallow: most nodes are leaves, and most changes move nothing.

use super::{Deadline, Millis, paged::Paged};

const ARITY: usize = 8;
const NOWHERE: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(C, packed)]
struct Node {
    deadline: [u8; Deadline::BYTES],
    id: u32,
}

impl Node {
    #[inline]
    fn deadline(self) -> Deadline {
        Deadline::from_bytes(self.deadline)
    }
}

#[derive(Clone)]
pub struct Heap {
    nodes: Paged<Node>,
    /// By item: its index in `nodes`, or `NOWHERE` if it has no deadline.
    places: Paged<u32>,
    /// No deadline is later than this.
    latest: Deadline,
    /// The item that last showed that not everything is due.
    survivor: u32,
}

impl Heap {
    pub const fn new() -> Self {
        Self { nodes: Paged::new(), places: Paged::new(), latest: Deadline::EPOCH, survivor: 0 }
    }

    /// How many items have a deadline.
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn add_item(&mut self, deadline: Deadline) {
        self.places.push(NOWHERE);
        self.set(self.places.len() - 1, deadline);
    }

    /// Removes an item; the last item takes over its number.
    pub fn swap_remove_item(&mut self, id: usize) {
        self.set(id, Deadline::NEVER);
        self.places.swap_remove(id);
        if id < self.places.len() && self.places[id] != NOWHERE {
            self.nodes[self.places[id] as usize].id = id as u32;
        }
    }

    #[inline]
    pub fn get(&self, id: usize) -> Deadline {
        match self.places[id] {
            NOWHERE => Deadline::NEVER,
            place => self.nodes[place as usize].deadline(),
        }
    }

    pub fn set(&mut self, id: usize, deadline: Deadline) {
        let place = self.places[id];
        if deadline.is_set() {
            let node = Node { deadline: deadline.to_bytes(), id: id as u32 };
            self.latest = self.latest.max(deadline);
            if place == NOWHERE {
                self.nodes.push(node);
                self.sift_up(self.nodes.len() - 1, node);
            } else {
                self.replace(place as usize, node);
            }
        } else if place != NOWHERE {
            self.places[id] = NOWHERE;
            let last = self.nodes.pop();
            if let Some(last) = last.filter(|_| (place as usize) < self.nodes.len()) {
                self.replace(place as usize, last);
            }
        }
    }

    /// The item with the earliest deadline.
    #[inline]
    pub fn first(&self) -> Option<(usize, Deadline)> {
        (self.len() > 0).then(|| (self.nodes[0].id as usize, self.nodes[0].deadline()))
    }

    pub fn count_due(&self, now: Millis) -> usize {
        if self.latest.is_due(now) { self.len() } else { self.count_due_under(0, now) }
    }

    fn count_due_under(&self, place: usize, now: Millis) -> usize {
        if place >= self.len() || !self.nodes[place].deadline().is_due(now) {
            return 0;
        }
        let children = (1..=ARITY).map(|nth| self.count_due_under(place * ARITY + nth, now));
        1 + children.sum::<usize>()
    }

    /// Whether every item is due. It remembers a survivor, so that asking again is cheap.
    pub fn all_due(&mut self, now: Millis) -> bool {
        if self.len() < self.places.len() {
            return false;
        }
        if self.latest.is_due(now) {
            return true;
        }
        let survivor = self.survivor as usize;
        if survivor < self.places.len() && !self.get(survivor).is_due(now) {
            return false;
        }
        let found = self.nodes.iter().rev().find(|node| !node.deadline().is_due(now));
        self.survivor = found.map_or(0, |node| node.id);
        found.is_none()
    }

    pub fn memory(&self) -> usize {
        self.nodes.memory() + self.places.memory()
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
                    (limit, earliest) = (node.deadline(), Some(child));
                }
                child += 1;
            }
        }
        earliest
    }

    #[inline]
    fn put(&mut self, place: usize, node: Node) {
        self.nodes[place] = node;
        self.places[node.id as usize] = place as u32;
    }

    #[cfg(test)]
    pub fn check(&self) {
        for (place, node) in self.nodes.iter().enumerate() {
            assert_eq!(self.places[node.id as usize] as usize, place);
            assert!(self.nodes[place.saturating_sub(1) / ARITY].deadline() <= node.deadline());
            assert!(node.deadline() <= self.latest);
        }
        assert_eq!(self.places.iter().filter(|&&place| place != NOWHERE).count(), self.len());
    }
}
