//! Takes batches of values into sketches, hashing and inserting only the rows that can change them.

use datafusion::arrow::array::{Array, AsArray, BooleanArray, UInt32Array};
use datafusion::arrow::buffer::{Buffer, NullBuffer};
use datafusion::arrow::compute::take;
use datafusion::common::Result;

use super::repeats::Repeats;
use crate::functions::hashing::Hasher;
use crate::hll::store::SketchStore;

/// The group of each row; `None` puts them all in group 0.
pub(super) type GroupIndexes<'a> = Option<&'a [usize]>;

/// A view of up to this length holds its whole value.
const INLINE_BYTES: u32 = 12;
/// How many rows of a batch are asked whether their sketches are sparse.
const SAMPLED_ROWS: usize = 16;

/// The rows that are not NULL and pass the filter, unless that is all of them.
pub(super) fn selection(array: &dyn Array, filter: Option<&BooleanArray>) -> Option<NullBuffer> {
    let passing = filter.map(|filter| NullBuffer::new(filter.values().clone()));
    let passing = NullBuffer::union(passing.as_ref(), filter.and_then(Array::nulls));
    NullBuffer::union(passing.as_ref(), array.logical_nulls().as_ref())
        .filter(|rows| rows.null_count() > 0)
}

fn positions(selection: &NullBuffer) -> Vec<u32> {
    let mut rows = Vec::with_capacity(selection.len() - selection.null_count());
    rows.extend(selection.inner().set_indices_u32());
    rows
}

/// The hashes of those rows of a batch that count.
#[derive(Debug, Default)]
pub(crate) struct Hashed {
    pub(super) hashes: Vec<u64>,
    /// Their positions, unless they are all the rows.
    rows: Option<Vec<u32>>,
}

impl Hashed {
    pub(super) fn of(
        hasher: Hasher,
        array: &dyn Array,
        selection: Option<&NullBuffer>,
    ) -> Result<Self> {
        let mut hashed = Self {
            rows: selection.map(positions),
            hashes: Vec::new(),
        };
        hashed.fill(hasher, array)?;
        Ok(hashed)
    }

    fn fill(&mut self, hasher: Hasher, array: &dyn Array) -> Result<()> {
        let Some(rows) = &self.rows else {
            return hasher.hash(array, &mut self.hashes);
        };
        // Picking out a number costs about as much as hashing it, and a string much less.
        let most = if array.data_type().is_primitive() {
            array.len() / 2
        } else {
            array.len() - array.len() / 8
        };
        if rows.len() <= most
            && !array.data_type().is_nested()
            && array.as_any_dictionary_opt().is_none()
        {
            let rows = UInt32Array::from(rows.clone());
            return hasher.hash(&take(array, &rows, None)?, &mut self.hashes);
        }
        hasher.hash(array, &mut self.hashes)?;
        for (kept, &row) in rows.iter().enumerate() {
            self.hashes[kept] = self.hashes[row as usize];
        }
        self.hashes.truncate(rows.len());
        Ok(())
    }
}

/// What an accumulator keeps from batch to batch. It remembers what each group has seen, so it must
/// [forget](Self::forget) that whenever groups leave the store.
#[derive(Debug, Default)]
pub(super) struct Intake {
    /// Finds repeated strings before they are hashed. Rows that Parquet stores as one entry of a dictionary
    /// have one view.
    views: Repeats<[u64; 2]>,
    /// The buffers that long views point into. They are held so that their addresses are not used again,
    /// and `generation` tells the views of one such set from those of another.
    buffers: Vec<Buffer>,
    generation: u32,
    /// Finds any other repeats, once they are hashed.
    hashes: Repeats<u64>,
    hashed: Hashed,
    groups: Vec<usize>,
}

impl Intake {
    pub fn size(&self) -> usize {
        self.views.size()
            + self.hashes.size()
            + 8 * (self.hashed.hashes.capacity() + self.groups.capacity())
    }

    /// If all the groups have left, memory may be short, so the scratch space goes too.
    pub fn forget(&mut self, has_emptied: bool) {
        let kept = std::mem::take(self);
        if !has_emptied {
            (self.hashed, self.groups) = (kept.hashed, kept.groups);
        }
    }

    pub fn update(
        &mut self,
        store: &mut SketchStore,
        hasher: Hasher,
        array: &dyn Array,
        groups: GroupIndexes,
        filter: Option<&BooleanArray>,
    ) -> Result<()> {
        let mut hashed = std::mem::take(&mut self.hashed);
        hashed.rows = selection(array, filter).as_ref().map(positions);
        let is_sifted = self.skip_repeated_views(array, groups, &mut hashed.rows);
        hashed.fill(hasher, array)?;
        self.insert(store, hasher, &hashed, groups, !is_sifted);
        self.hashed = Hashed {
            rows: None,
            ..hashed
        };
        Ok(())
    }

    /// Narrows `rows`, and says whether it looked for repeats at all.
    fn skip_repeated_views(
        &mut self,
        array: &dyn Array,
        groups: GroupIndexes,
        rows: &mut Option<Vec<u32>>,
    ) -> bool {
        let (views, buffers): (&[u128], &[Buffer]) =
            match (array.as_string_view_opt(), array.as_binary_view_opt()) {
                (Some(text), _) => (text.views(), text.data_buffers()),
                (_, Some(bytes)) => (bytes.views(), bytes.data_buffers()),
                _ => return false,
            };
        if !self
            .views
            .is_due(rows.as_ref().map_or(views.len(), Vec::len))
        {
            if self.views.size() == 0 {
                self.buffers.clear();
            }
            return false;
        }
        let is_same = buffers.len() == self.buffers.len()
            && buffers.iter().zip(&self.buffers).all(|(a, b)| a.ptr_eq(b));
        if !is_same {
            (self.buffers, self.generation) = (buffers.to_vec(), self.generation.wrapping_add(1));
        }
        let generation = u64::from(self.generation) << 32;
        let key = |view: u128| match view as u32 {
            // The generation takes the place of the value's first bytes.
            length if length > INLINE_BYTES => {
                [generation | u64::from(length), (view >> 64) as u64]
            }
            _ => [view as u64, (view >> 64) as u64],
        };
        let mut new = Vec::new();
        let all = (0..views.len() as u32).zip(views);
        match (rows.as_deref(), groups) {
            (None, None) => self
                .views
                .keep_new(all.map(|(row, &view)| (row, key(view), 0)), &mut new),
            (None, Some(groups)) => self.views.keep_new(
                all.zip(groups)
                    .map(|((row, &view), &group)| (row, key(view), group)),
                &mut new,
            ),
            (Some(rows), _) => {
                let keyed = |&row: &u32| {
                    (
                        row,
                        key(views[row as usize]),
                        groups.map_or(0, |groups| groups[row as usize]),
                    )
                };
                self.views.keep_new(rows.iter().map(keyed), &mut new)
            }
        }
        *rows = Some(new);
        true
    }

    /// `groups` are those of all the batch's rows. `may_repeat` says that repeats have not been looked for.
    pub fn insert(
        &mut self,
        store: &mut SketchStore,
        hasher: Hasher,
        hashed: &Hashed,
        groups: GroupIndexes,
        may_repeat: bool,
    ) {
        let Hasher { format, params, .. } = hasher;
        let groups = match groups.zip(hashed.rows.as_ref()) {
            Some((all, rows)) => {
                self.groups.clear();
                self.groups
                    .extend(rows.iter().map(|&row| all[row as usize]));
                Some(&self.groups[..])
            }
            None => groups,
        };
        let insert = |hashes: &[u64], groups: GroupIndexes, store: &mut SketchStore| match groups {
            Some(groups) => store.insert(format, params, hashes, groups),
            None => store.insert_into(format, params, hashes, 0),
        };
        let hashes = &hashed.hashes[..];
        if !may_repeat || !self.hashes.is_due(hashes.len()) {
            return insert(hashes, groups, store);
        }
        // An insert into a dense sketch costs no more than looking for a repeat.
        let sampled = (0..SAMPLED_ROWS)
            .map(|at| groups.map_or(0, |groups| groups[at * groups.len() / SAMPLED_ROWS]));
        if 4 * sampled.filter(|&group| !store.is_dense(group)).count() < SAMPLED_ROWS {
            self.hashes.rest();
            return insert(hashes, groups, store);
        }
        let (all, mut new) = ((0..hashes.len() as u32).zip(hashes), Vec::new());
        match groups {
            None => self
                .hashes
                .keep_new(all.map(|(row, &hash)| (row, hash, 0)), &mut new),
            Some(groups) => self.hashes.keep_new(
                all.zip(groups)
                    .map(|((row, &hash), &group)| (row, hash, group)),
                &mut new,
            ),
        }
        let groups =
            groups.map(|groups| Vec::from_iter(new.iter().map(|&row| groups[row as usize])));
        insert(
            &Vec::from_iter(new.iter().map(|&row| hashes[row as usize])),
            groups.as_deref(),
            store,
        );
    }
}
