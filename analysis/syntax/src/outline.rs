//! Finds kernels, launches and directives in raw text, with the queries in `queries/`.
//!
//! Compiling these queries takes longer than checking most files, and they cannot see through
//! macros. So they serve only for text that the preprocessor gave up on.

use std::ops::Range;
use std::sync::LazyLock;
use tree_sitter::{Language, Parser, Query, QueryCursor, StreamingIterator};

/// Larger texts get no outline: on garbage, tree-sitter would take too long.
const MOST_BYTES: usize = 1 << 20;

const QUERIES: &str = concat!(
    include_str!("../../../queries/kernels.scm"),
    include_str!("../../../queries/launches.scm"),
    include_str!("../../../queries/pragmas.scm"),
);

static QUERY: LazyLock<Query> = LazyLock::new(|| {
    Query::new(&Language::new(tree_sitter_cuda::LANGUAGE), QUERIES)
        .expect("the queries fit the grammar")
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Landmark {
    Kernel,
    Launch,
    Directive,
}

/// Each landmark with the bytes of its name: the kernel's, or the directive's text from `omp` on.
pub fn outline(text: &str) -> Vec<(Landmark, Range<usize>)> {
    let mut parser = Parser::new();
    let is_ready =
        text.len() <= MOST_BYTES && parser.set_language(&tree_sitter_cuda::LANGUAGE.into()).is_ok();
    let Some(tree) = is_ready.then(|| parser.parse(text, None)).flatten() else {
        return Vec::new();
    };
    let mut landmarks = Vec::new();
    let mut cursor = QueryCursor::new();
    let mut matches = cursor.matches(&QUERY, tree.root_node(), text.as_bytes());
    while let Some(found) = matches.next() {
        for capture in found.captures() {
            let landmark = match QUERY.capture_names()[capture.index as usize] {
                "kernel.name" => Landmark::Kernel,
                "launch.kernel" => Landmark::Launch,
                "pragma.text" => Landmark::Directive,
                _ => continue,
            };
            landmarks.push((landmark, capture.node.byte_range()));
        }
    }
    landmarks.sort_by_key(|(_, name)| name.start);
    landmarks
}
