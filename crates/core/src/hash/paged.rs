//! A vector that never moves more than one page, and gives memory back as it shrinks.

use super::relocate::{self, Mover};
use std::ops::{Index, IndexMut};

const PAGE: usize = 256;

#[derive(Clone)]
pub struct Paged<T> {
    pages: Vec<Vec<T>>,
    len: usize,
}

impl<T> Paged<T> {
    pub const fn new() -> Self {
        Self { pages: Vec::new(), len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push(&mut self, item: T) {
        if self.pages.is_empty() {
            // The first page starts small and doubles, so that a small table stays small.
            self.pages = vec![Vec::new()];
        } else if self.len % PAGE == 0 {
            self.pages.push(Vec::with_capacity(PAGE));
        }
        self.pages[self.len / PAGE].push(item);
        self.len += 1;
    }

    pub fn pop(&mut self) -> Option<T> {
        let page = self.pages.last_mut()?;
        let item = page.pop()?;
        self.len -= 1;
        if page.is_empty() {
            self.pages.pop();
            shrink_if_sparse(&mut self.pages);
        } else if self.len < PAGE {
            shrink_if_sparse(page);
        }
        Some(item)
    }

    /// The items from `start` on, as far as they are contiguous.
    pub fn run(&self, start: usize) -> &[T] {
        &self.pages[start / PAGE][start % PAGE..]
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.pages.iter().flatten()
    }

    /// Moves the page that starts at `index`, if one does, and with the first the list of pages.
    pub fn relocate(&mut self, index: usize, mover: &mut impl Mover) {
        if index == 0 {
            relocate::vector(&mut self.pages, mover);
        }
        if index % PAGE != 0 {
            return;
        }
        if let Some(page) = self.pages.get_mut(index / PAGE) {
            relocate::vector(page, mover);
        }
    }

    pub fn memory(&self) -> usize {
        let first = self.pages.first().map_or(0, Vec::capacity);
        let items = first + self.pages.len().saturating_sub(1) * PAGE;
        items * size_of::<T>() + self.pages.capacity() * size_of::<Vec<T>>()
    }
}

fn shrink_if_sparse<T>(items: &mut Vec<T>) {
    if items.len() * 4 <= items.capacity() {
        items.shrink_to(items.len() * 2);
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE][index % PAGE]
    }
}
