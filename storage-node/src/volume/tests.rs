use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use proptest::prelude::*;
use sojourn_crds::{ByteSize, Dataset, Sizes};
use tempfile::{TempDir, tempdir};

use super::format::segment_header;
use super::*;
use crate::origin::Origin;

const DATASET: Dataset = Dataset { objects: 10, size: ByteSize(5), sizes: Sizes::CONSTANT, seed: 7 };
const CAPACITY_BYTES: u64 = 1 << 20;
const SEGMENT: &str = "00000001.segment";

/// What `tests/format-1` holds, in order. A large object's one chunk comes before it.
fn fixture_records() -> Vec<Record> {
    let labels = Labels { content_type: Some("a/b".parse().unwrap()), tag: None };
    let manifest = Manifest { upload: 99, bytes: 5 };
    vec![
        Record::new(Kind::DATASET, 7, "object-3", "three".into()),
        Record::new(Kind::PAGED_IN, 7, "../\u{e9}", Bytes::new()),
        Record::new(Kind::PAGED_IN, 7, "logo.gif", "GIF89a".into()),
        Record::labelled(Kind::WRITTEN, 1 << 60, "written", &labels, b"bytes"),
        Record::new(Kind::DELETED, 1 << 60, "object-4", Bytes::new()),
        Record::new(Kind::LOST, 1 << 60, "lost", Bytes::new()),
        Record::chunk(99, 0, "chunk".into()),
        Record::labelled(Kind::WRITTEN_LARGE, 1 << 60, "large", &labels, &manifest.encoded()),
    ]
}

/// The offset at which each of them ends.
fn ends() -> Vec<usize> {
    let lengths = fixture_records().into_iter().map(|record| record.bytes() as usize);
    lengths.scan(16, |end, bytes| Some(*end + bytes).inspect(|next| *end = *next)).collect()
}

fn open_as(path: &Path, cluster: &str, node: u32, dataset: &Dataset) -> Result<(Arc<Volume>, Writer)> {
    let directory = Directory::claim(path, &Owner { cluster: cluster.into(), node: NodeId(node) }, 1)?;
    Volume::open(directory, Access::Buffered, &Origin::new(dataset, None)?, CAPACITY_BYTES)
}

fn open(path: &Path) -> (Arc<Volume>, Writer) {
    open_as(path, "demo", 2, &DATASET).unwrap()
}

fn store(writer: &mut Writer, record: &Record) -> std::io::Result<()> {
    writer.append(record, Evict::AnyCopy).inspect(|()| writer.flush().unwrap())
}

fn read_stored(stored: &Stored) -> Option<Record> {
    stored.decode(&stored.extent().read_blocking().unwrap())
}

/// The object's bytes, from its chunks if it has any.
fn read(volume: &Volume, key: &str) -> Option<Vec<u8>> {
    let (stored, chunks) = volume.find_with_chunks(ObjectId::of(key))?;
    let record = read_stored(&stored).filter(|record| !matches!(record.kind, Kind::DELETED | Kind::LOST))?;
    let parts = if record.kind.is_large() {
        chunks.iter().map(read_stored).collect::<Option<_>>()?
    } else {
        vec![record]
    };
    Some(parts.iter().flat_map(|part| part.parts().unwrap().1).collect())
}

fn files(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(path).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into(), fs::read(entry.path()).unwrap())).collect()
}

fn fixture_files() -> BTreeMap<PathBuf, Vec<u8>> {
    files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1"))
}

/// A copy of the fixture, with its segment edited.
fn fixture(edit: impl FnOnce(&mut Vec<u8>)) -> TempDir {
    let (copy, mut files) = (tempdir().unwrap(), fixture_files());
    edit(files.get_mut(Path::new(SEGMENT)).unwrap());
    files.iter().for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
    copy
}

/// Which of the fixture's records the volume gives. It must give no wrong one.
fn survivors(volume: &Volume) -> Vec<bool> {
    let survives = |record: &Record| {
        let stored = if record.kind == Kind::CHUNK {
            volume.find_chunk(99, 0)
        } else {
            volume.find(ObjectId::of(&record.key))
        };
        let read = stored
            .filter(|stored| stored.location.kind() == record.kind)
            .and_then(|stored| read_stored(&stored));
        read.inspect(|read| assert_eq!((read.head(), read.parts()), (record.head(), record.parts())))
            .is_some()
    };
    let mut found: Vec<_> = fixture_records().iter().map(survives).collect();
    // Neither is of use without the other.
    let large = found[6] && found[7];
    found[6..].fill(large);
    found
}

fn assert_refused_untouched(path: &Path, cluster: &str, node: u32, reason: &str) {
    let before = files(path);
    let error = format!("{:#}", open_as(path, cluster, node, &DATASET).err().expect("a refusal"));
    assert!(error.contains(reason), "{error}");
    assert_eq!(files(path), before);
}

#[test]
fn the_stored_fixture_of_format_1_opens() {
    let directory = fixture(|_| {});
    let (volume, _) = open(directory.path());
    assert_eq!((survivors(&volume), read(&volume, "large").unwrap()), (vec![true; 8], b"chunk".to_vec()));
    assert_eq!(volume.roster().map(|roster| (roster.view.epoch, roster.view.nodes())), Some((3, 3)));
}

#[test]
fn format_1_is_written_byte_for_byte_as_in_the_fixture() {
    let directory = tempdir().unwrap();
    let (_, mut writer) = open(directory.path());
    fixture_records().iter().for_each(|record| store(&mut writer, record).unwrap());
    let serving = Some(sojourn_routing::Map::first(&Default::default(), 3));
    let view = sojourn_routing::View { born: 1, epoch: 3, serving, next: None, written: true };
    writer.set_roster(Roster::new(view).unwrap()).unwrap();
    assert_eq!(files(directory.path()), fixture_files());
}

#[test]
fn a_segment_cut_anywhere_keeps_the_records_before_the_cut() {
    for length in 0..ends()[7] {
        let directory = fixture(|segment| segment.truncate(length));
        let expected: Vec<_> = (0..8).map(|record| record < 6 && ends()[record] <= length).collect();
        assert_eq!(survivors(&open(directory.path()).0), expected, "{length}");
    }
}

#[test]
fn a_bit_flipped_anywhere_loses_only_its_own_object() {
    for bit in 0..ends()[7] * 8 {
        let directory = fixture(|segment| segment[bit / 8] ^= 1 << (bit % 8));
        let hit = ends().iter().position(|end| bit / 8 < *end).filter(|_| bit / 8 >= 16);
        let expected: Vec<_> =
            (0..8).map(|record| hit.map(|hit| hit.min(6)) != Some(record.min(6))).collect();
        assert_eq!(survivors(&open(directory.path()).0), expected, "{bit}");
    }
}

#[test]
fn what_is_written_after_a_torn_tail_survives_the_next_start() {
    let directory = fixture(|segment| segment.truncate(ends()[7] - 1));
    let (_, mut writer) = open(directory.path());
    fixture_records()[6..].iter().for_each(|record| store(&mut writer, record).unwrap());
    drop(writer);
    assert_eq!(survivors(&open(directory.path()).0), [true; 8]);
}

#[test]
fn records_inside_a_damaged_object_do_not_pass_for_records() {
    let directory = tempdir().unwrap();
    let (_, mut writer) = open(directory.path());
    for (key, body) in
        [("backup", fixture_files()[Path::new(SEGMENT)].repeat(100)), ("after", b"kept".to_vec())]
    {
        store(&mut writer, &Record::new(Kind::PAGED_IN, 7, key, body.into())).unwrap();
    }
    drop(writer);
    File::options().write(true).open(directory.path().join(SEGMENT)).unwrap().write_all_at(b"?", 16).unwrap();
    let (volume, _) = open(directory.path());
    assert_eq!((volume.usage().objects, read(&volume, "after")), (1, Some("kept".into())));
}

#[test]
fn what_a_later_release_wrote_is_refused_and_left_untouched() {
    for format in [2, 3] {
        let newer = fixture(|segment| segment[..16].copy_from_slice(&segment_header(format)));
        assert_refused_untouched(newer.path(), "demo", 2, &format!("format {format}"));
    }
    let relabelled = fixture(|_| {});
    fs::write(relabelled.path().join("volume.json"), r#"{"format": 2}"#).unwrap();
    assert_refused_untouched(relabelled.path(), "demo", 2, "format 2");

    let position = Position { segment: 1, offset: ends()[7] as u32 };
    let with_new_kind =
        fixture(|segment| Record::new(Kind(99), 1, "future", Bytes::new()).encode(position, segment));
    assert_refused_untouched(with_new_kind.path(), "demo", 2, "kind 99");
}

#[test]
fn a_volume_that_is_not_certainly_ours_is_refused_and_left_untouched() {
    let directory = fixture(|_| {});
    let (path, label) = (directory.path(), directory.path().join("volume.json"));
    assert_refused_untouched(path, "other", 2, "belongs to node 2 of cluster \"demo\"");
    assert_refused_untouched(path, "demo", 0, "this is node 0");
    fs::write(&label, "{\"form").unwrap();
    assert_refused_untouched(path, "demo", 2, "volume.json is damaged");
    fs::remove_file(&label).unwrap();
    assert_refused_untouched(path, "demo", 2, "no volume.json");
}

#[test]
fn a_volume_in_use_cannot_be_opened_again() {
    let directory = fixture(|_| {});
    let _in_use = open(directory.path());
    assert_refused_untouched(directory.path(), "demo", 2, "another process");
}

#[test]
fn copies_made_for_another_dataset_are_stale() {
    let directory = fixture(|_| {});
    let under = |dataset| survivors(&open_as(directory.path(), "demo", 2, &dataset).unwrap().0)[..4].to_vec();
    assert_eq!(under(Dataset { seed: 8, ..DATASET }), [false, false, false, true]);
    assert_eq!(under(Dataset { size: ByteSize(6), ..DATASET }), [false, true, true, true]);
    assert_eq!(under(Dataset { objects: 3, ..DATASET }), [false, true, true, true]);
}

#[test]
fn another_number_of_volumes_is_refused() {
    let (one, several) = (fixture(|_| {}), tempdir().unwrap());
    let claim = |path: &Path, volumes| {
        Directory::claim(path, &Owner { cluster: "demo".into(), node: NodeId(2) }, volumes).map(drop)
    };
    claim(several.path(), 2).unwrap();
    for (path, volumes) in [(one.path(), 2), (several.path(), 1), (several.path(), 3)] {
        assert!(claim(path, volumes).unwrap_err().to_string().contains("spec.node.volume.count"));
    }
}

#[test]
fn a_read_that_is_queued_outlives_the_rewriting_of_its_segment() {
    let directory = fixture(|_| {});
    let (volume, mut writer) = open(directory.path());
    let queued = volume.find(ObjectId::of("logo.gif")).unwrap();
    writer.rewrite(1).unwrap();
    assert!(!directory.path().join(SEGMENT).exists());
    assert_eq!(survivors(&volume), [true; 8]);
    assert_eq!(read_stored(&queued).unwrap().parts().unwrap().1, "GIF89a");
}

#[test]
fn a_write_during_compaction_is_not_undone_by_it_and_damage_keeps_its_version() {
    let directory = fixture(|segment| segment[ends()[3] - 1] ^= 1);
    let (volume, mut writer) = open(directory.path());
    let step = volume.plan_rewrite(1).unwrap().read_step();
    store(&mut writer, &Record::labelled(Kind::WRITTEN, 2 << 60, "large", &Labels::default(), b"newer"))
        .unwrap();
    writer.relocate(step).unwrap();
    assert_eq!(volume.take_damage(), 1);
    writer.retire(1).unwrap();
    drop((volume, writer));
    let (volume, _) = open(directory.path());
    assert_eq!(read(&volume, "large").unwrap(), b"newer");
    assert_eq!(volume.holds(ObjectId::of("written")), Holds::Damaged(1 << 60));
}

#[test]
fn a_tombstone_whose_header_rots_under_a_running_node_still_outranks_older_versions() {
    let directory = fixture(|_| {});
    let (volume, mut writer) = open(directory.path());
    let segment = File::options().write(true).open(directory.path().join(SEGMENT)).unwrap();
    segment.write_all_at(b"rot", ends()[3] as u64).unwrap();
    writer.rewrite(1).unwrap();
    assert_eq!((volume.holds(ObjectId::of("object-4")), volume.take_damage()), (Holds::Damaged(1 << 60), 1));
}

#[derive(Clone, Debug)]
enum Change {
    Write { version: u64, bytes: usize, is_chunked: bool },
    Delete { version: u64 },
    PageIn { bytes: usize },
    Compact,
    Restart,
}

fn any_change() -> impl Strategy<Value = Change> {
    prop_oneof![
        5 => (1..1000u64, 1..150_000usize, any::<bool>()).prop_map(|(version, bytes, is_chunked)| Change::Write { version, bytes, is_chunked }),
        1 => (1..1000u64).prop_map(|version| Change::Delete { version }),
        3 => (0..90_000usize).prop_map(|bytes| Change::PageIn { bytes }),
        1 => Just(Change::Compact),
        1 => Just(Change::Restart),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(16))]

    #[test]
    fn it_holds_the_latest_version_of_each_key_through_evictions_rewrites_and_restarts(
        changes in prop::collection::vec((0..20u8, any_change()), 1..80),
    ) {
        let directory = tempdir().unwrap();
        let (mut volume, mut writer) = open(directory.path());
        let mut expected = BTreeMap::<String, (u64, Option<Vec<u8>>)>::new();
        for (step, (key, change)) in (0..).zip(changes) {
            let (key, labels) = (key.to_string(), Labels::default());
            let (version, body, stored) = match change {
                Change::Write { version, bytes, is_chunked } => {
                    let (body, manifest) = (vec![step as u8; bytes], Manifest { upload: step, bytes: bytes as u64 });
                    let records = match is_chunked {
                        true => vec![
                            Record::chunk(step, 0, body.clone().into()),
                            Record::labelled(Kind::WRITTEN_LARGE, version, &key, &labels, &manifest.encoded()),
                        ],
                        false => vec![Record::labelled(Kind::WRITTEN, version, &key, &labels, &body)],
                    };
                    let stored = records.iter().try_for_each(|record| store(&mut writer, record));
                    writer.abandon(step).unwrap();
                    (version, Some(body), stored)
                }
                Change::Delete { version } => (version, None, store(&mut writer, &Record::new(Kind::DELETED, version, &key, Bytes::new()))),
                Change::PageIn { bytes } => {
                    drop(store(&mut writer, &Record::new(Kind::PAGED_IN, 7, &key, vec![0; bytes].into())));
                    continue;
                }
                Change::Compact => {
                    let wasteful = volume.contents.lock().segments.most_wasteful();
                    wasteful.into_iter().for_each(|segment| writer.rewrite(segment).unwrap());
                    prop_assert_eq!(volume.usage().garbage_bytes, 0);
                    continue;
                }
                Change::Restart => {
                    drop((volume, writer));
                    (volume, writer) = open(directory.path());
                    continue;
                }
            };
            let held = expected.entry(key).or_default();
            match stored {
                Ok(()) if version > held.0 => *held = (version, body),
                Ok(()) => {}
                Err(error) => {
                    let live: usize = expected.values().map(|(_, body)| body.as_ref().map_or(0, Vec::len) + 150).sum();
                    prop_assert!(is_full(&error) && live + body.unwrap().len() + 500 > CAPACITY_BYTES as usize);
                }
            }
        }
        let on_disk = files(directory.path()).into_iter().filter(|(name, _)| name != Path::new("volume.json"));
        prop_assert_eq!(on_disk.map(|(_, bytes)| bytes.len() as u64).sum::<u64>(), volume.usage().bytes);
        prop_assert!(volume.usage().bytes <= CAPACITY_BYTES + 4000);
        for (key, (_, body)) in expected.into_iter().filter(|(_, (version, _))| *version > 0) {
            prop_assert!(read(&volume, &key) == body, "{}", key);
        }
    }
}
