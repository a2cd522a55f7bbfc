//! `try` and `throw`.

use super::evaluator::Evaluator;
use super::store::{Cell, Contents, Slot};
use crate::sema::{Operand, Type};
use ldls_model::{Cond, Term};
use ldls_syntax::ast::{Expr, ExprKind, Stmt};

impl Evaluator<'_> {
    /// Library code may throw too, so a handler may run whether or not a `throw` was seen.
    pub(super) fn exec_try(&mut self, body: &Stmt, handlers: &[Stmt]) {
        let (target, checkpoint) = (self.path.target(), self.store.checkpoint());
        self.spmd.catches.push(target);
        self.exec(body);
        self.spmd.catches.pop();
        let changes = self.store.changes(checkpoint);
        self.store.commit(checkpoint);
        let threw = self.path.not_jumped_to(target).not();
        // Whoever left the body in another way may have been cut short before that.
        let library_threw = Cond::non_zero(&self.unknown("thrown", Type::bool().range()));
        self.path.land(target);
        self.path.readmit(target, &library_threw);
        changes
            .into_iter()
            .for_each(|(slot, before)| self.blur_changes(slot, &before, &library_threw));

        let mut is_open = threw.or(&library_threw);
        for (index, handler) in handlers.iter().enumerate() {
            let catches = match index + 1 == handlers.len() {
                true => Cond::always(),
                false => Cond::non_zero(&self.unknown("caught", Type::bool().range())),
            };
            self.when(&is_open.and(&catches), |ev| ev.exec(handler));
            is_open = is_open.and(&catches.not());
        }
    }

    /// Where `condition` holds, any number of the changes to the object's integers have happened.
    fn blur_changes(&mut self, slot: Slot, before: &Contents, condition: &Cond) {
        for (at, cell) in &self.store[slot].contents.clone().cells {
            if cell.ty.is_integer() && before.cells.get(at) != Some(cell) {
                let some = self.unknown(&self.store[slot].name.clone(), cell.ty.range());
                let value = Term::select(condition, &some, &cell.value);
                self.store.edit(slot).cells.insert(*at, Cell { value, ..cell.clone() });
            }
        }
    }

    pub(super) fn throw(&mut self, value: Option<&Expr>) -> Operand {
        let Some(&catch) = self.spmd.catches.last() else { return self.stop_program() };
        // An exception is made of its arguments, and does nothing else.
        let parts = match value.map(|value| &value.kind) {
            Some(ExprKind::Call(_, args)) => &args[..],
            _ => value.map(std::slice::from_ref).unwrap_or_default(),
        };
        self.eval_args(parts).into_iter().for_each(|part| drop(self.read_whole(part)));
        self.path.jump(catch);
        Operand::void()
    }
}
