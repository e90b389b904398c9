//! The chunks of large objects. They are live while an object refers to them, or is still to come.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;
use sojourn_routing::ObjectId;

use super::Manifest;
use super::index::Location;

/// How long chunks wait for the next one, or for their write. An upload that fails frees them sooner.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Uploads {
    chunks: HashMap<u64, BTreeMap<u32, Location>>,
    objects: HashMap<ObjectId, Manifest>,
    /// The uploads that no object refers to, and until when each is kept.
    unclaimed: HashMap<u64, Duration>,
}

impl Uploads {
    /// Gives the chunk that this one replaces.
    pub fn add_chunk(
        &mut self,
        upload: u64,
        number: u32,
        location: Location,
        age: Duration,
    ) -> Option<Location> {
        if !self.chunks.contains_key(&upload) || self.unclaimed.contains_key(&upload) {
            self.unclaimed.insert(upload, age + PATIENCE);
        }
        self.chunks.entry(upload).or_default().insert(number, location)
    }

    pub fn remove_chunk(&mut self, upload: u64, number: u32) -> Option<Location> {
        self.chunks.get_mut(&upload)?.remove(&number)
    }

    pub fn chunk(&self, upload: u64, number: u32) -> Option<Location> {
        self.chunks.get(&upload)?.get(&number).copied()
    }

    /// `None` if any is missing.
    pub fn chunks_of(&self, manifest: Manifest) -> Option<Vec<Location>> {
        (0..manifest.chunks()).map(|number| self.chunk(manifest.upload, number)).collect()
    }

    pub fn all_chunks(&self) -> impl Iterator<Item = (u64, u32, Location)> + '_ {
        self.chunks
            .iter()
            .flat_map(|(upload, chunks)| chunks.iter().map(|(number, at)| (*upload, *number, *at)))
    }

    pub fn manifest(&self, id: ObjectId) -> Option<Manifest> {
        self.objects.get(&id).copied()
    }

    pub fn incomplete(&self) -> Vec<ObjectId> {
        self.objects
            .iter()
            .filter(|(_, manifest)| self.chunks_of(**manifest).is_none())
            .map(|(id, _)| *id)
            .collect()
    }

    /// Says which chunks are now the object's, if any. Its former ones expire at once.
    pub fn assign(&mut self, id: ObjectId, manifest: Option<Manifest>) {
        if let Some(former) = self.objects.remove(&id) {
            self.unclaimed.insert(former.upload, Duration::ZERO);
        }
        if let Some(manifest) = manifest {
            self.chunks.entry(manifest.upload).or_default();
            self.unclaimed.remove(&manifest.upload);
            self.objects.insert(id, manifest);
        }
    }

    pub fn abandon(&mut self, upload: u64) {
        self.unclaimed.entry(upload).and_modify(|until| *until = Duration::ZERO);
    }

    /// Lets go of the chunks that have expired.
    pub fn expire(&mut self, age: Duration) -> Vec<Location> {
        let expired = self.unclaimed.extract_if(|_, until| *until <= age);
        expired
            .filter_map(|(upload, _)| self.chunks.remove(&upload))
            .flat_map(BTreeMap::into_values)
            .collect()
    }
}
