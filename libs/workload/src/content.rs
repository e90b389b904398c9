//! The synthetic origin: an object's bytes follow from a seed, its key and its length.
//!
//! Volumes store these bytes, so the function is frozen by test vectors.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Fills `out` with the whole object, whose length is `out`'s.
pub fn fill(seed: u64, key: &str, out: &mut [u8]) {
    Content::new(seed, key, out.len() as u64).read_at(0, out);
}

/// A shorter object has no room to say which write made it, so every write gives it the origin's bytes.
const SHORTEST_MARKED: usize = 16;

/// Fills `out` with what a generator writes. It starts with `mark`, from which the rest follows, so that a reader
/// can check it without knowing which write it has met.
pub fn fill_written(seed: u64, key: &str, mark: u64, out: &mut [u8]) {
    let content = Content::new(seed, key, out.len() as u64);
    if out.len() < SHORTEST_MARKED {
        return content.read_at(0, out);
    }
    content.marked(mark.to_le_bytes()).read_at(0, out);
    out[..8].copy_from_slice(&mark.to_le_bytes());
}

/// One object's bytes. Any part can be had without those before it.
#[derive(Clone, Copy, Debug)]
pub struct Content {
    base: u64,
}

impl Content {
    pub fn new(seed: u64, key: &str, length: u64) -> Self {
        Self { base: xxh3_64_with_seed(&length.to_le_bytes(), xxh3_64_with_seed(key.as_bytes(), seed)) }
    }

    /// The origin's own first bytes are the mark of its version.
    fn marked(self, mark: [u8; 8]) -> Self {
        if mark == self.word(0) { self } else { Self { base: xxh3_64_with_seed(&mark, self.base) } }
    }

    /// A counter through one folded multiplication, as in wyrand.
    fn word(self, index: u64) -> [u8; 8] {
        let state = self.base.wrapping_add(index.wrapping_mul(0x2d35_8dcc_aa6c_78a5));
        let product = u128::from(state) * u128::from(state ^ 0x8bb8_4b93_962e_acc9);
        (product as u64 ^ (product >> 64) as u64).to_le_bytes()
    }

    /// Fills `out` with bytes of which a compressor can remove this share: each KiB ends in a run of zeros.
    pub fn read_compressible(self, share: f64, out: &mut [u8]) {
        const BLOCK: usize = 1024;
        for (block, offset) in out.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)) {
            let kept = (block.len() as f64 * (1.0 - share.clamp(0.0, 1.0))).round() as usize;
            let (random, zeros) = block.split_at_mut(kept);
            self.read_at(offset, random);
            zeros.fill(0);
        }
    }

    /// Fills `out` with the bytes from `offset` on.
    pub fn read_at(self, offset: u64, out: &mut [u8]) {
        let skipped = (offset % 8) as usize;
        let (head, rest) = out.split_at_mut(((8 - skipped) % 8).min(out.len()));
        head.copy_from_slice(&self.word(offset / 8)[skipped..][..head.len()]);
        let first = offset.div_ceil(8);
        let (words, tail) = rest.as_chunks_mut::<8>();
        for (word, index) in words.iter_mut().zip(first..) {
            *word = self.word(index);
        }
        tail.copy_from_slice(&self.word(first + words.len() as u64)[..tail.len()]);
    }
}

/// Checks that a body is the origin's or a generator's, as its chunks arrive and without keeping them.
#[derive(Clone, Debug)]
pub struct Verifier {
    content: Content,
    length: u64,
    seen: u64,
    mark: [u8; 8],
    differs: bool,
}

impl Verifier {
    pub fn new(seed: u64, key: &str, length: u64) -> Self {
        Self { content: Content::new(seed, key, length), length, seen: 0, mark: [0; 8], differs: false }
    }

    pub fn update(&mut self, mut chunk: &[u8]) {
        if self.seen < 8 && self.length >= SHORTEST_MARKED as u64 {
            let marking;
            (marking, chunk) = chunk.split_at(chunk.len().min(8 - self.seen as usize));
            self.mark[self.seen as usize..][..marking.len()].copy_from_slice(marking);
            self.seen += marking.len() as u64;
            if self.seen == 8 {
                self.content = self.content.marked(self.mark);
            }
        }
        let mut expected = [0; 1024];
        for part in chunk.chunks(expected.len()) {
            let expected = &mut expected[..part.len()];
            self.content.read_at(self.seen, expected);
            self.differs |= expected != part;
            self.seen += part.len() as u64;
        }
    }

    /// Whether the chunks so far are the object, whole and with nothing added.
    pub fn is_intact(&self) -> bool {
        !self.differs && self.seen == self.length
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn object(seed: u64, key: &str, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        fill(seed, key, &mut bytes);
        bytes
    }

    fn verify(bytes: &[u8], length: usize, chunk: usize) -> bool {
        let mut verifier = Verifier::new(1, "key", length as u64);
        bytes.chunks(chunk).for_each(|chunk| verifier.update(chunk));
        verifier.is_intact()
    }

    #[test]
    fn the_bytes_never_change() {
        let digest = |seed, key, length| xxh3_64_with_seed(&object(seed, key, length), 0);
        let found = [digest(0, "object-0", 16_384), digest(7, "object-0", 16_384), digest(0, "/a b", 13)];
        assert_eq!(found, [5639097498312799612, 13976540575731329023, 8507480530918370400]);
    }

    #[test]
    fn a_shorter_object_is_no_prefix_of_a_longer_one() {
        assert_ne!(object(0, "key", 16), object(0, "key", 32)[..16]);
    }

    #[test]
    fn a_compressor_removes_about_the_share_asked_for() {
        for share in [0.0, 0.5, 0.9] {
            let mut bytes = vec![1; 100_000];
            Content::new(1, "key", 100_000).read_compressible(share, &mut bytes);
            let mut packed = flate2::read::GzEncoder::new(&bytes[..], flate2::Compression::default());
            let removed = 1.0 - std::io::copy(&mut packed, &mut std::io::sink()).unwrap() as f64 / 100_000.0;
            assert!((removed - share).abs() < 0.02, "{removed} for {share}");
        }
    }

    proptest! {
        #[test]
        fn only_the_exact_bytes_pass_however_they_are_cut(length in 1..3000usize, chunk in 1..2000usize, at: usize, mark: Option<u64>) {
            let mut bytes = object(1, "key", length);
            mark.into_iter().for_each(|mark| fill_written(1, "key", mark, &mut bytes));
            prop_assert!(verify(&bytes, length, chunk));
            prop_assert!(!verify(&bytes[..length - 1], length, chunk));
            prop_assert!(!verify(&[&bytes[..], &[0]].concat(), length, chunk));
            bytes[at % length] ^= 1;
            prop_assert!(!verify(&bytes, length, chunk));
        }
    }
}
