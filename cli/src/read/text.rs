//! Loads a text file, and reports mistakes in it by line.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Deref;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use memmap2::Mmap;

use crate::Result;
use crate::output::is_dash;
use crate::report::to_stderr;

/// A binary file is refused after this many bytes, and not loaded first.
const FIRST_BYTES: u64 = 1 << 16;
/// From this size on, to copy a file into memory takes a noticeable time.
const MAPPED_BYTES: u64 = 1 << 24;

/// The first bytes of files that need another program first.
const PACKED: [(&[u8], &str); 7] = [
    (b"\x1f\x8b", "compressed with gzip: pipe it through `gzip -dc`, and name - as the file"),
    (b"BZh91AY", "compressed with bzip2: pipe it through `bzip2 -dc`, and name - as the file"),
    (b"\xfd7zXZ", "compressed with xz: pipe it through `xz -dc`, and name - as the file"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: pipe it through `zstd -dc`, and name - as the file"),
    (b"PK\x03\x04", "compressed with zip, or a workbook: unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "a workbook: save the sheet as CSV"),
    (b"PAR1\x15", "in Parquet's format: save it as CSV"),
];

/// UTF-16 has become UTF-8, and other encodings are untouched.
pub struct Text {
    pub(super) name: String,
    pub(super) bytes: Bytes,
    /// After any byte-order mark.
    pub(super) start: usize,
    /// A sample for trials gives no warnings.
    is_sample: bool,
}

pub enum Bytes {
    Read(Vec<u8>),
    Mapped(Mmap),
}

impl Deref for Bytes {
    type Target = [u8];
    #[inline(always)]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Read(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

fn map_or_read(file: File) -> io::Result<Bytes> {
    // SAFETY: the program never writes to a file that it reads, and no reader of a file can guard against others that do.
    let mapped = (file.metadata()?.len() >= MAPPED_BYTES).then(|| unsafe { Mmap::map(&file) });
    mapped.and_then(io::Result::ok).map_or_else(|| read_unless_binary(file), |bytes| Ok(Bytes::Mapped(bytes)))
}

fn wide_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes).map(|found| found.0).filter(|&encoding| encoding != UTF_8)
}

fn read_unless_binary(mut file: impl Read) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    file.by_ref().take(FIRST_BYTES).read_to_end(&mut bytes)?;
    if !bytes.contains(&0) || wide_encoding(&bytes).is_some() {
        file.read_to_end(&mut bytes)?;
    }
    Ok(Bytes::Read(bytes))
}

pub fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl Text {
    /// The path "-" is standard input.
    pub fn load(path: &Path) -> Result<Self> {
        let (name, bytes) = match is_dash(path) {
            true => ("standard input".into(), read_unless_binary(io::stdin().lock())),
            false => (path.display().to_string(), File::open(path).and_then(map_or_read)),
        };
        Self::decoded(&name, bytes.map_err(|error| format!("{name}: {error}"))?)
    }

    pub fn new(name: &str, bytes: Vec<u8>) -> Result<Self> {
        Self::decoded(name, Bytes::Read(bytes))
    }

    fn decoded(name: &str, bytes: Bytes) -> Result<Self> {
        let mut text = Self { name: name.into(), bytes, start: 0, is_sample: false };
        if let Some((_, kind)) = PACKED.iter().find(|kind| text.bytes.starts_with(kind.0)) {
            return text.refuse(0, format!("the file is {kind}"));
        }
        if let Some(encoding) = wide_encoding(&text.bytes) {
            if !text.bytes.len().is_multiple_of(2) {
                return text.refuse_file("the file ends within a character of UTF-16");
            }
            text.bytes = Bytes::Read(encoding.decode_without_bom_handling(&text.bytes).0.into_owned().into_bytes());
        }
        if text.bytes.contains(&0) {
            let at = text.bytes.iter().position(|&byte| byte == 0).unwrap_or(0);
            return text
                .refuse(at, "a zero byte: the file is binary or compressed, or in a wide encoding; save it as UTF-8");
        }
        text.start = Encoding::for_bom(&text.bytes).map_or(0, |found| found.1);
        Ok(text)
    }

    pub(super) fn line_end(&self, at: usize) -> usize {
        self.bytes[at..].iter().position(|&byte| is_line_end(byte)).map_or(self.bytes.len(), |length| at + length)
    }

    pub(super) fn next_line(&self, at: usize) -> usize {
        let end = self.line_end(at);
        (end + 1 + usize::from(self.bytes[end..].starts_with(b"\r\n"))).min(self.bytes.len())
    }

    /// Where the text goes on after its first `count` lines.
    pub(super) fn after_lines(&self, count: usize) -> usize {
        (0..count.min(self.bytes.len())).fold(self.start, |at, _| self.next_line(at))
    }

    /// A copy of as many whole lines from the top as both bounds allow.
    pub(super) fn sample(&self, lines: usize, bytes: usize) -> Self {
        let top = match self.bytes.get(..=bytes) {
            Some(top) => &top[..top.iter().rposition(|&byte| is_line_end(byte)).unwrap_or(self.start)],
            None => &self.bytes,
        };
        let copy = |bytes: &[u8]| Self {
            name: self.name.clone(),
            bytes: Bytes::Read(bytes.into()),
            start: self.start,
            is_sample: true,
        };
        copy(&top[..copy(top).after_lines(lines)])
    }

    pub(super) fn line_number(&self, at: usize) -> usize {
        let ends = |&k: &usize| is_line_end(self.bytes[k]) && !self.bytes[k..].starts_with(b"\r\n");
        1 + (0..at).filter(ends).count()
    }

    fn located(&self, at: usize, message: impl Display) -> String {
        format!("{}: line {}: {message}", self.name, self.line_number(at))
    }

    #[cold]
    pub(super) fn refuse<T>(&self, at: usize, message: impl Display) -> Result<T> {
        Err(self.located(at, message))
    }

    pub(super) fn refuse_file<T>(&self, message: impl Display) -> Result<T> {
        Err(format!("{}: {message}", self.name))
    }

    pub(super) fn warn(&self, at: usize, message: impl Display) {
        if !self.is_sample {
            to_stderr(&self.located(at, format!("warning: {message}")));
        }
    }
}
