//! End-to-end tests of the `ldls` binary.

mod check;
mod client;
mod daily;
mod hip;
mod lsp;
mod lsp_protocol;
mod lsp_runs;
mod named;
mod outside;
mod pipelines;
mod projects;
mod runs;
mod samples;
mod saved_files;
mod streams;
mod support;
mod tables;
mod usage;
