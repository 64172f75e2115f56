//! The committed header is the one that the source gives.

use std::fs;

#[test]
fn the_committed_header_is_not_stale() {
    let mut generated = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file("cbindgen.toml").unwrap())
        .with_src("src/ffi/mod.rs")
        .generate()
        .unwrap()
        .write(&mut generated);
    let generated = String::from_utf8(generated).unwrap();
    if std::env::var_os("CRFDR_REGENERATE").is_some() {
        fs::write("include/crfdr.h", &generated).unwrap();
    }
    let committed = fs::read_to_string("include/crfdr.h").unwrap().replace("\r\n", "\n");
    assert!(committed == generated, "include/crfdr.h is stale: run `make header`");
}
