//! State that belongs to a database's keys, and so must follow them through SWAPDB and go with a flush.
//!
//! A [`ByDb`] joins the list of those that follow when it is first written to. So whoever keeps state in
//! one has nothing to wire up, and nothing to forget.

use crate::host::{Db, lazy_free};
use crate::state::server_local;
use std::cell::{Cell, Ref, RefCell, RefMut};

/// A value for each of some databases. There are seldom more than a few.
pub struct DbMap<T>(Vec<(Db, T)>);

impl<T> DbMap<T> {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    fn position(&self, db: Db) -> Option<usize> {
        self.0.iter().position(|(own, _)| *own == db)
    }

    pub fn get(&self, db: Db) -> Option<&T> {
        Some(&self.0[self.position(db)?].1)
    }

    pub fn get_mut(&mut self, db: Db) -> Option<&mut T> {
        let at = self.position(db)?;
        Some(&mut self.0[at].1)
    }

    pub fn get_or_add(&mut self, db: Db, new: impl FnOnce() -> T) -> &mut T {
        let at = match self.position(db) {
            Some(at) => at,
            None => {
                self.0.push((db, new()));
                self.0.len() - 1
            }
        };
        &mut self.0[at].1
    }

    pub fn remove(&mut self, db: Db) -> Option<T> {
        let at = self.position(db)?;
        Some(self.0.swap_remove(at).1)
    }

    /// Takes out any one database with its value.
    pub fn pop(&mut self) -> Option<(Db, T)> {
        self.0.pop()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// In no particular order.
    pub fn entries(&self) -> &[(Db, T)] {
        &self.0
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = (Db, &mut T)> {
        self.0.iter_mut().map(|(db, value)| (*db, value))
    }
}

/// A [`DbMap`] that follows SWAPDB and the flushes.
pub struct ByDb<T> {
    map: RefCell<DbMap<T>>,
    is_following: Cell<bool>,
}

impl<T: Send + 'static> ByDb<T> {
    pub const fn new() -> Self {
        Self { map: RefCell::new(DbMap::new()), is_following: Cell::new(false) }
    }

    pub fn borrow(&self) -> Ref<'_, DbMap<T>> {
        self.map.borrow()
    }

    pub fn borrow_mut(&'static self) -> RefMut<'static, DbMap<T>> {
        if !self.is_following.get() {
            self.is_following.set(true);
            FOLLOWERS.borrow_mut().push(self);
        }
        self.map.borrow_mut()
    }

    pub fn replace(&'static self, map: DbMap<T>) -> DbMap<T> {
        std::mem::replace(&mut self.borrow_mut(), map)
    }

    pub fn take(&'static self) -> DbMap<T> {
        self.replace(DbMap::new())
    }
}

trait Follower {
    fn swap(&self, first: Db, second: Db);
    fn flush(&self, db: Option<Db>, blocking: bool);
}

server_local! {
    static FOLLOWERS: RefCell<Vec<&dyn Follower>> = RefCell::new(Vec::new());
}

impl<T: Send + 'static> Follower for ByDb<T> {
    fn swap(&self, first: Db, second: Db) {
        for (db, _) in &mut self.map.borrow_mut().0 {
            if *db == first {
                *db = second;
            } else if *db == second {
                *db = first;
            }
        }
    }

    fn flush(&self, db: Option<Db>, blocking: bool) {
        let mut map = self.map.borrow_mut();
        let mut gone = Vec::new();
        match db {
            Some(db) => gone.extend(map.remove(db)),
            None => gone.extend(map.0.drain(..).map(|(_, value)| value)),
        }
        if !blocking && !gone.is_empty() {
            lazy_free::discard(gone);
        }
    }
}

pub fn swapped(first: Db, second: Db) {
    for follower in FOLLOWERS.borrow().iter() {
        follower.swap(first, second);
    }
}

/// `None` stands for every database. Unless the flush is `blocking`, the values are freed in the background.
pub fn flushed(db: Option<Db>, blocking: bool) {
    for follower in FOLLOWERS.borrow().iter() {
        follower.flush(db, blocking);
    }
}
