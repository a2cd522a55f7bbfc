//! OpenMP directives.

use crate::ast::{Expr, Name, Span};

/// One `#pragma omp` line or `_Pragma("omp ...")`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Directive {
    /// The words of the directive's name: `["target", "teams", "distribute"]`, `["barrier"]`.
    pub words: Vec<Name>,
    /// In order. The parenthesised part of `critical(a)`, `flush(a)` and `threadprivate(a)` is a
    /// clause with the directive's own name. `atomic read seq_cst` has two clauses.
    pub clauses: Vec<Clause>,
    pub span: Span,
    /// Some part could not be parsed.
    pub is_malformed: bool,
}

/// `name(modifiers : args : tail)`
///
/// | source | modifiers | args | tail |
/// |---|---|---|---|
/// | `reduction(task, +: a, b[0:n])` | `task`, `+` | `a`, `b[0:n]` | |
/// | `schedule(monotonic: static, 4)` | `monotonic`, `static` | `4` | |
/// | `default(none)` | `none` | | |
/// | `depend(source)` | `source` | | |
/// | `depend(sink: i - 1, j)` | `sink` | `i - 1`, `j` | |
/// | `depend(iterator(i = 0:n), in: a[i])` | `iterator`, `in` | `a[i]` | |
/// | `if(parallel: n > 1)` | `parallel` | `n > 1` | |
/// | `linear(j: 2)` | | `j` | `2` |
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clause {
    pub name: Name,
    pub modifiers: Vec<Name>,
    pub args: Vec<ClauseArg>,
    pub tail: Option<Expr>,
    pub span: Span,
}

/// An expression, followed by the `[start:length]` parts of an array section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClauseArg {
    pub expr: Expr,
    pub sections: Vec<Section>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Section {
    pub start: Option<Expr>,
    pub length: Option<Expr>,
}

impl Directive {
    pub fn clause(&self, name: &str) -> Option<&Clause> {
        self.clauses.iter().find(|clause| clause.name == name)
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }
}
