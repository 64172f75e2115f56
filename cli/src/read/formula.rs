//! Keeps a spreadsheet from running a label: an apostrophe goes before it when written, and comes off when read.

/// What makes a spreadsheet take a cell for text.
pub const GUARD: &[u8] = b"'";

pub fn is_formula(label: &[u8]) -> bool {
    label.first().is_some_and(|first| b"=+-@\t\r\n".contains(first))
}

/// A formula behind apostrophes gets one more too, since reading takes one off.
pub fn needs_guard(label: &[u8]) -> bool {
    let guards = label.iter().take_while(|byte| GUARD.contains(byte)).count();
    is_formula(&label[guards..])
}

#[inline]
pub fn unguarded(written: &[u8]) -> &[u8] {
    written.strip_prefix(GUARD).filter(|label| needs_guard(label)).unwrap_or(written)
}
