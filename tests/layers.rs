//! The layers of `src/`, as `docs/architecture.md` states them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: &str = "ffi solver table minimise method geometry objective linalg runtime error";

/// The text of each file but the tests and those that only list modules, by its path in `root`.
fn sources(root: &str, folder: &Path) -> BTreeMap<PathBuf, String> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.strip_prefix(root).unwrap().with_extension("");
        if ["mod", "lib", "tests", "properties"].iter().any(|last| name.ends_with(last)) {
            continue;
        } else if path.is_dir() {
            found.extend(sources(root, &path));
        } else {
            found.insert(name, fs::read_to_string(&path).unwrap());
        }
    }
    found
}

/// The paths in `src/` that a file imports, each ending in an item or a module.
fn imports(file: &Path, text: &str) -> Vec<PathBuf> {
    let statements = text.split("\nuse ").skip(1).filter_map(|rest| rest.split(';').next());
    let paths = statements.flat_map(|statement| {
        let (stem, names) = statement.rsplit_once("::").unwrap_or_default();
        let names = names.split(|c: char| !c.is_alphanumeric() && c != '_');
        names.filter(|name| !name.is_empty()).map(move |name| Path::new(&stem.replace("::", "/")).join(name))
    });
    let resolve = |path: PathBuf| match path.strip_prefix("super") {
        Ok(rest) => Some(file.parent()?.join(rest)),
        Err(_) => Some(path.strip_prefix("crate").ok()?.to_owned()),
    };
    paths.filter_map(resolve).collect()
}

#[test]
fn imports_point_down_and_only_solver_implements_the_handle() {
    let depth = |path: &Path| LAYERS.split(' ').position(|layer| path.starts_with(layer)).unwrap();
    for (file, text) in sources("src", Path::new("src")) {
        for import in imports(&file, &text) {
            assert!(depth(&import) >= depth(&file), "{file:?} imports {import:?}");
        }
        let implements = |line: &str| line.starts_with("impl") && line.contains(" Solver");
        assert!(file.starts_with("solver") || !text.lines().any(implements), "{file:?} implements Solver");
    }
}

/// For each file and folder, those beside it that it imports from.
fn needs(root: &str) -> BTreeMap<PathBuf, BTreeSet<PathBuf>> {
    let mut needs = BTreeMap::<_, BTreeSet<_>>::new();
    for (file, text) in sources(root, Path::new(root)) {
        for import in imports(&file, &text) {
            let shared = file.iter().zip(&import).take_while(|(a, b)| a == b).count();
            let [from, to] = [&file, &import].map(|path| PathBuf::from_iter(path.iter().take(shared + 1)));
            needs.entry(from).or_default().insert(to);
        }
    }
    needs
}

#[test]
fn no_files_or_folders_import_each_other_in_a_circle() {
    for root in ["src", "cli/src"] {
        let mut left = needs(root);
        assert!(!left.is_empty());
        while !left.is_empty() {
            let names = BTreeSet::from_iter(left.keys().cloned());
            left.retain(|_, needed| !needed.is_disjoint(&names));
            assert!(left.len() < names.len(), "in {root}, a circle lies among {names:?}");
        }
    }
}
