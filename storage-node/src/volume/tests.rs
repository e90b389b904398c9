use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use sojourn_crds::{ByteSize, Sizes};
use sojourn_routing::key_hash;
use sojourn_stats::NodeId;
use tempfile::{TempDir, tempdir};

use super::format::{Position, segment_header};
use super::*;

const DATASET: Dataset = Dataset { objects: 10, size: ByteSize(5), sizes: Sizes::CONSTANT, seed: 7 };
const CAPACITY_BYTES: u64 = 1 << 20;

/// What `tests/format-1` holds, in order, with the offset at which each record ends.
const FIXTURE: [(&str, &[u8], usize); 3] =
    [("object-3", b"three", 61), ("../\u{e9}", b"", 98), ("logo.gif", b"GIF89a", 144)];
const SEGMENT: &str = "00000001.segment";

fn open_as(path: &Path, cluster: &str, node: u32, dataset: &Dataset) -> Result<(Arc<Volume>, Writer)> {
    let directory = Directory::claim(path, &Owner { cluster: cluster.into(), node: NodeId(node) })?;
    Volume::open(directory, Access::Buffered, dataset, CAPACITY_BYTES)
}

fn open(path: &Path) -> (Arc<Volume>, Writer) {
    open_as(path, "demo", 2, &DATASET).unwrap()
}

fn read_stored(stored: &Stored, key: &str) -> Option<Bytes> {
    let extent = stored.extent();
    let mut record = vec![0; extent.bytes];
    extent.file.read_exact_at(&mut record, extent.offset).unwrap();
    stored.verify(key, &record.into())
}

fn read(volume: &Volume, key: &str) -> Option<Bytes> {
    read_stored(&volume.find(key_hash(key))?, key)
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

/// Which of the fixture's objects the volume gives. It must give no wrong one.
fn survivors(volume: &Volume) -> [bool; 3] {
    FIXTURE.map(|(key, body, _)| read(volume, key).inspect(|read| assert_eq!(read, body)).is_some())
}

fn assert_refused_untouched(path: &Path, cluster: &str, node: u32, reason: &str) {
    let before = files(path);
    let error = format!("{:#}", open_as(path, cluster, node, &DATASET).err().expect("a refusal"));
    assert!(error.contains(reason), "{error}");
    assert_eq!(files(path), before);
}

#[test]
fn the_stored_fixture_of_format_1_opens() {
    assert_eq!(survivors(&open(fixture(|_| {}).path()).0), [true; 3]);
}

#[test]
fn format_1_is_written_byte_for_byte_as_in_the_fixture() {
    let directory = tempdir().unwrap();
    let (_, mut writer) = open(directory.path());
    FIXTURE.iter().for_each(|(key, body, _)| writer.append(key, body).unwrap());
    writer.flush().unwrap();
    assert_eq!(files(directory.path()), fixture_files());
}

#[test]
fn a_segment_cut_anywhere_keeps_the_records_before_the_cut() {
    for length in 0..FIXTURE[2].2 {
        let directory = fixture(|segment| segment.truncate(length));
        assert_eq!(
            survivors(&open(directory.path()).0),
            FIXTURE.map(|(_, _, end)| end <= length),
            "{length}"
        );
    }
}

#[test]
fn a_bit_flipped_anywhere_loses_only_its_own_record() {
    for bit in 0..FIXTURE[2].2 * 8 {
        let directory = fixture(|segment| segment[bit / 8] ^= 1 << (bit % 8));
        let hit = FIXTURE.iter().position(|(_, _, end)| bit / 8 < *end).filter(|_| bit / 8 >= 16);
        assert_eq!(
            survivors(&open(directory.path()).0),
            [0, 1, 2].map(|record| hit != Some(record)),
            "{bit}"
        );
    }
}

#[test]
fn what_is_written_after_a_torn_tail_survives_the_next_start() {
    let directory = fixture(|segment| segment.truncate(FIXTURE[2].2 - 1));
    let (_, mut writer) = open(directory.path());
    writer.append(FIXTURE[2].0, FIXTURE[2].1).and_then(|()| writer.flush()).unwrap();
    drop(writer);
    assert_eq!(survivors(&open(directory.path()).0), [true; 3]);
}

#[test]
fn records_inside_a_damaged_object_do_not_pass_for_records() {
    let directory = tempdir().unwrap();
    let (_, mut writer) = open(directory.path());
    writer.append("backup", &fixture_files()[Path::new(SEGMENT)].repeat(100)).unwrap();
    writer.append("after", b"kept").and_then(|()| writer.flush()).unwrap();
    drop(writer);
    File::options().write(true).open(directory.path().join(SEGMENT)).unwrap().write_all_at(b"?", 16).unwrap();
    let (volume, _) = open(directory.path());
    assert_eq!((volume.objects(), read(&volume, "after")), (1, Some("kept".into())));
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

    let position = Position { segment: 1, offset: FIXTURE[2].2 as u32 };
    let with_new_kind = fixture(|segment| Head::new(Kind(9), 1, "written", b"").encode(position, segment));
    assert_refused_untouched(with_new_kind.path(), "demo", 2, "kind 9");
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
    let under = |dataset| survivors(&open_as(directory.path(), "demo", 2, &dataset).unwrap().0);
    assert_eq!(under(Dataset { seed: 8, ..DATASET }), [false; 3]);
    assert_eq!(under(Dataset { size: ByteSize(6), ..DATASET }), [false, true, true]);
    assert_eq!(under(Dataset { objects: 3, ..DATASET }), [false, true, true]);
}

#[test]
fn a_read_that_is_queued_outlives_the_reclaiming_of_its_segment() {
    let directory = fixture(|_| {});
    let (volume, mut writer) = open(directory.path());
    let queued = volume.find(key_hash("logo.gif")).unwrap();
    assert_eq!(writer.reclaim(1, |hash| hash == key_hash("object-3")).unwrap(), 144 - 61);
    assert_eq!(survivors(&volume), [true, false, false]);
    assert_eq!(read_stored(&queued, "logo.gif").unwrap(), "GIF89a");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn it_holds_the_latest_of_each_key_within_its_size_through_reclaims_and_restarts(
        steps in prop::collection::vec((0..30u8, 0..90_000usize, 0..10u8), 1..60),
    ) {
        let directory = tempdir().unwrap();
        let (mut volume, mut writer) = open(directory.path());
        let mut expected = BTreeMap::new();
        for (step, (key, bytes, action)) in steps.into_iter().enumerate() {
            let (key, body) = (key.to_string(), vec![step as u8; bytes]);
            match writer.append(&key, &body).and_then(|()| writer.flush()) {
                Ok(()) => drop(expected.insert(key, body)),
                Err(error) => prop_assert!(is_full(&error) && volume.used_bytes() + bytes as u64 + 50 > CAPACITY_BYTES),
            }
            if action == 0 {
                writer.reclaim(u64::MAX, |_| true).unwrap();
                prop_assert!(volume.used_bytes() <= expected.values().map(|body| body.len() as u64 + 50).sum());
            } else if action == 1 {
                drop((volume, writer));
                (volume, writer) = open(directory.path());
            }
        }
        let on_disk = files(directory.path()).into_iter().filter(|(name, _)| name != Path::new("volume.json"));
        prop_assert_eq!(on_disk.map(|(_, bytes)| bytes.len() as u64).sum::<u64>(), volume.used_bytes());
        prop_assert!(volume.used_bytes() <= CAPACITY_BYTES);
        for (key, body) in expected {
            prop_assert!(read(&volume, &key) == Some(body.into()));
        }
    }
}
