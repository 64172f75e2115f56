//! How much memory this process can have: the machine's, or its container's limit.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

/// Read once, since every large allocation asks.
pub fn memory_limit() -> usize {
    // No lock, which a fork could inherit while it is held.
    static LIMIT: AtomicUsize = AtomicUsize::new(0);
    if LIMIT.load(Ordering::Relaxed) == 0 {
        let container = cfg!(target_os = "linux").then(|| cgroup_limit(Path::new("/")));
        let limits = [physical_memory(), container.flatten()];
        let least = limits.into_iter().flatten().min().unwrap_or(usize::MAX);
        LIMIT.store(least, Ordering::Relaxed);
    }
    LIMIT.load(Ordering::Relaxed)
}

/// The lowest limit on this process's control groups and their ancestors, in the tree at `root`.
fn cgroup_limit(root: &Path) -> Option<usize> {
    let memberships = read_to_string(root.join("proc/self/cgroup")).ok()?;
    let mounts = read_to_string(root.join("proc/self/mountinfo")).ok()?;
    let limit = |mount: &str| {
        // "id parent device top mount-point options ... - type source options"
        let (place, system) = mount.split_once(" - ")?;
        let (place, system): (Vec<_>, Vec<_>) = (place.split(' ').collect(), system.split(' ').collect());
        let (controller, file) = match system[..] {
            ["cgroup2", ..] => ("", "memory.max"),
            ["cgroup", _, options] if lists(options, "memory") => ("memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let group = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            lists(controllers, controller).then_some(Path::new(path))
        })?;
        let below_top = group.strip_prefix(unescaped(place.get(3)?)).ok()?;
        let mount_point = root.join(unescaped(place.get(4)?).strip_prefix("/").ok()?);
        let limits = below_top.ancestors().filter_map(|folder| {
            let text = read_to_string(mount_point.join(folder).join(file)).ok()?;
            text.trim().parse().ok()
        });
        limits.min()
    };
    mounts.lines().filter_map(limit).min()
}

fn lists(list: &str, word: &str) -> bool {
    list.split(',').any(|item| item == word)
}

/// The kernel writes the spaces and backslashes of a mount's paths in octal.
fn unescaped(path: &str) -> PathBuf {
    path.replace("\\040", " ").replace("\\134", "\\").into()
}

#[cfg(unix)]
fn physical_memory() -> Option<usize> {
    // SAFETY: sysconf only reads system settings.
    let [pages, size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    (pages > 0 && size > 0).then(|| (pages as usize).saturating_mul(size as usize))
}

#[cfg(windows)]
fn physical_memory() -> Option<usize> {
    /// MEMORYSTATUSEX. The first of the amounts is the physical memory.
    #[repr(C)]
    struct Status {
        length: u32,
        load: u32,
        amounts: [u64; 7],
    }
    #[link(name = "kernel32")]
    unsafe extern "system" {
        safe fn GlobalMemoryStatusEx(status: &mut Status) -> i32;
    }
    let mut status = Status { length: size_of::<Status>() as u32, load: 0, amounts: [0; 7] };
    (GlobalMemoryStatusEx(&mut status) != 0).then(|| status.amounts[0].try_into().ok())?
}

#[cfg(not(any(unix, windows)))]
fn physical_memory() -> Option<usize> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNIFIED: &str = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n\
                           30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n";

    fn limit_in(name: &str, memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = std::env::temp_dir().join(format!("crfdr-{name}-{}", std::process::id()));
        let own = [("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)];
        for (path, text) in own.iter().chain(files) {
            std::fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            std::fs::write(root.join(path), text).unwrap();
        }
        let limit = cgroup_limit(&root);
        std::fs::remove_dir_all(root).unwrap();
        limit
    }

    #[test]
    fn version_2_gives_the_lowest_limit_among_the_ancestors() {
        let files = [
            ("sys/fs/cgroup/pod/memory.max", "3000\n"),
            ("sys/fs/cgroup/pod/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/pod/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/other/memory.max", "1000\n"),
        ];
        assert_eq!(limit_in("nested", "0::/pod/job/step\n", UNIFIED, &files), Some(3000));
        assert_eq!(limit_in("outside", "0::/\n", UNIFIED, &files), None);
        let own_top = [("sys/fs/cgroup/memory.max", "7000\n")];
        assert_eq!(limit_in("namespace", "0::/\n", UNIFIED, &own_top), Some(7000));
    }

    #[test]
    fn version_1_is_found_where_the_container_mounts_its_own_group() {
        let mounts = "31 22 0:27 /docker/a /groups/cpu rw - cgroup cgroup rw,cpu\n\
                      32 22 0:28 /docker/a /my\\040groups rw - cgroup cgroup rw,blkio,memory\n";
        let memberships = "5:cpu:/docker/a\n4:blkio,memory:/docker/a/job\n0::/\n";
        let files = [
            ("groups/cpu/memory.limit_in_bytes", "1\n"),
            ("my groups/memory.limit_in_bytes", "9223372036854771712\n"),
            ("my groups/job/memory.limit_in_bytes", "4096\n"),
        ];
        assert_eq!(limit_in("first", memberships, mounts, &files), Some(4096));
    }

    #[test]
    fn files_that_make_no_sense_give_no_limit() {
        assert_eq!(limit_in("garbled", "::\n0", " - cgroup2\n1 - cgroup", &[]), None);
    }
}
