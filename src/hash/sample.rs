//! Random live fields, each as likely as any other.

use super::{Encoding, Hash, Millis, Table};
use std::collections::HashSet;

type Pair<'a> = (&'a [u8], &'a [u8]);

impl Hash {
    /// Visits `count` fields, with repeats; none if no field is live.
    pub fn sample_repeating<'a>(
        &'a self,
        count: usize,
        now: Millis,
        mut visit: impl FnMut(Pair<'a>),
    ) {
        if let Some(table) = self.table_to_draw_from(1, now) {
            (0..count).for_each(|_| visit(table.pair(draw(table, now))));
        } else {
            let live = self.live_pairs(now);
            (0..count).map_while(|_| fastrand::choice(&live)).for_each(|pair| visit(*pair));
        }
    }

    /// Visits `count` different fields, or all if there are no more than that.
    pub fn sample_distinct<'a>(
        &'a self,
        count: usize,
        now: Millis,
        mut visit: impl FnMut(Pair<'a>),
    ) {
        if let Some(table) = self.table_to_draw_from(count, now) {
            let mut seen = HashSet::new();
            let ids = std::iter::repeat_with(|| draw(table, now)).filter(|&id| seen.insert(id));
            ids.take(count).for_each(|id| visit(table.pair(id)));
        } else {
            let mut live = self.live_pairs(now);
            if count < live.len() {
                fastrand::shuffle(&mut live);
            }
            live.into_iter().take(count).for_each(visit);
        }
    }

    /// The table, if at least every other draw finds a live field outside `taken` others.
    fn table_to_draw_from(&self, taken: usize, now: Millis) -> Option<&Table> {
        let Encoding::Table(tagged) = &self.0 else { return None };
        (self.live_len(now).saturating_sub(taken) > self.len() / 2).then_some(&tagged.table)
    }

    fn live_pairs(&self, now: Millis) -> Vec<Pair<'_>> {
        let mut live = Vec::new();
        self.for_each_live(now, |field, value| live.push((field, value)));
        live
    }
}

fn draw(table: &Table, now: Millis) -> usize {
    loop {
        let id = fastrand::usize(..table.len());
        if table.is_live(id, now) {
            return id;
        }
    }
}
