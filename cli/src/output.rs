//! Replaces a file only once its successor is whole.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::{Builder, NamedTempFile};

use crate::Result;

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Only a regular file is opened, since a pipe would wait for its other end.
fn is_file_of(path: &Path, other: impl FnOnce() -> io::Result<Handle>) -> bool {
    path.is_file() && Handle::from_path(path).is_ok_and(|own| other().is_ok_and(|other| own == other))
}

pub fn overwrites(output: &Path, input: &Path) -> bool {
    match (is_dash(output), is_dash(input)) {
        (true, _) => false,
        (_, true) => is_file_of(output, Handle::stdin),
        _ => output == input || (input.is_file() && is_file_of(output, || Handle::from_path(input))),
    }
}

enum Target {
    Stdout,
    /// A device, a pipe or a dangling link, which have nothing to lose.
    Direct(File),
    /// The regular file behind any link.
    Replaced(PathBuf),
}

pub struct Output {
    pub path: PathBuf,
    target: Target,
}

/// A new file beside `target`, with its permissions. It goes when it is dropped.
fn draft(target: &Path) -> io::Result<NamedTempFile> {
    let name = target.file_name().ok_or(io::ErrorKind::NotFound)?;
    let folder = target.parent().unwrap_or(Path::new(""));
    let create = |path: &Path| File::create_new(path);
    let draft = Builder::new().prefix(name).suffix(".part").make_in(folder, create)?;
    if let Ok(old) = fs::metadata(target) {
        OpenOptions::new().write(true).open(target)?;
        // Some file systems have no modes, and that is no failure.
        _ = draft.as_file().set_permissions(old.permissions());
    }
    Ok(draft)
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("{}: cannot write: {error}", path.display())
}

impl Output {
    /// Finds out before the work whether the path can be written, and leaves no file behind.
    pub fn prepare(path: &Path) -> Result<Self> {
        let target = || {
            if is_dash(path) || path == Path::new("/dev/stdout") || is_file_of(path, Handle::stdout) {
                Ok(Target::Stdout)
            } else if !path.is_file() && path.symlink_metadata().is_ok() {
                File::create(path).map(Target::Direct)
            } else {
                let target = fs::canonicalize(path).unwrap_or(path.into());
                draft(&target).map(|_| Target::Replaced(target))
            }
        };
        Ok(Self { target: target().map_err(cannot_write(path))?, path: path.into() })
    }

    pub fn is_stdout(&self) -> bool {
        matches!(self.target, Target::Stdout)
    }

    pub fn write(self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let fill = |file: &mut dyn Write| {
            let mut buffered = BufWriter::with_capacity(1 << 16, file);
            content(&mut buffered).and_then(|()| buffered.flush())
        };
        let written = match self.target {
            Target::Stdout => fill(&mut io::stdout().lock()),
            Target::Direct(mut file) => fill(&mut file),
            Target::Replaced(target) => draft(&target).and_then(|mut draft| {
                fill(draft.as_file_mut())?;
                draft.as_file().sync_all()?;
                draft.persist(target).map(drop).map_err(|failure| failure.error)
            }),
        };
        written.map_err(cannot_write(&self.path))
    }
}
