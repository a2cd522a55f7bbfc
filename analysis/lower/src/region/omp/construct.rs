//! A directive with its statement, and the values of its clauses.

use super::sharing::{Sharing, privatise};
use crate::eval::Evaluator;
use ldls_model::{Cond, Term};
use ldls_syntax::ast::Stmt;
use ldls_syntax::omp::{Clause, Directive};

/// A directive with its statement.
pub struct Construct<'d> {
    pub directive: &'d Directive,
    pub body: &'d Stmt,
    pub sharing: Sharing,
    /// The directive begins with a construct that creates threads or tasks.
    pub is_forked: bool,
}

impl Construct<'_> {
    pub fn clause(&self, name: &str) -> Option<&Clause> {
        self.directive.clause(name)
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.directive.has_word(word)
    }
}

pub fn clause_value(ev: &mut Evaluator, construct: &Construct, name: &str) -> Option<Term> {
    Some(ev.eval_value(&construct.clause(name)?.args.last()?.expr).term)
}

/// The condition of the `if` clause that applies to `leaf`.
pub fn if_clause(ev: &mut Evaluator, construct: &Construct, leaf: &str) -> Cond {
    let applies = |clause: &&Clause| {
        clause.name == "if" && clause.modifiers.iter().all(|modifier| modifier == leaf)
    };
    let conditions =
        construct.directive.clauses.iter().filter(applies).flat_map(|clause| &clause.args);
    let conditions: Vec<Cond> = conditions.map(|arg| ev.eval_condition(&arg.expr)).collect();
    Cond::all(conditions)
}

/// The statement, with the construct's private copies.
pub fn exec_private(ev: &mut Evaluator, construct: &Construct) {
    privatise(ev, &construct.sharing);
    ev.exec(construct.body);
}
