//! End-to-end tests of the `ldls` binary.

#[allow(dead_code)]
mod client;
mod lsp_protocol;
#[allow(dead_code)]
mod support;
mod usage;
