//! What a library reads through its arguments: strings, ranges, and the elements of containers.

use super::addresses::holds_address;
use super::evaluator::Evaluator;
use crate::sema::{Operand, Place, plain};
use ldls_model::{AccessKind, Cond, Range, Term};
use ldls_syntax::ast::Span;

impl Evaluator<'_> {
    pub fn read_contents(&mut self, container: &Place) {
        let (method, span) = (plain("__ldls_read_contents"), container.span);
        let Some(id) = container.ty.record().filter(|_| self.needs().accesses) else { return };
        if self.sema().member(id, Some(container), &method, span).is_some() {
            self.call_method(container, &method, Vec::new(), span);
        }
    }

    /// Of a string or a block whose end is not known.
    pub fn unknown_length(&mut self) -> Term {
        self.unknown("length", Range::new(1, 1 << 30))
    }

    /// The characters that `arg` points to, if it does.
    pub fn read_string(&mut self, arg: &Operand, span: Span) {
        let is_text = arg.ty().pointee().is_some_and(|to| to.is_integer() && to.scalar_size() == 1);
        if is_text && self.needs().accesses {
            let span = arg.place().map_or(span, |place| place.span);
            let text = self.dereference(arg.clone(), span);
            let length = self.unknown_length();
            self.touch_range(&text, &length, AccessKind::Read, true);
        }
    }

    /// Arguments that a model of a library does not look at. The last two may be a range.
    pub fn read_all_of(&mut self, args: &[Operand], span: Span) {
        if !self.needs().accesses {
            return;
        }
        let data = args.iter().filter(|arg| !matches!(arg, Operand::Function(_)));
        let values: Vec<_> = data.map(|arg| self.rvalue(arg.clone())).collect();
        let range = match &values[..] {
            [.., first, last] if first.ty.is_pointer() && last.ty.is_pointer() => {
                Some((first, &last.term - &first.term)).filter(|(_, bytes)| !holds_address(&-bytes))
            }
            _ => None,
        };
        let Some((first, bytes)) = range else {
            return args.iter().for_each(|arg| self.read_string(arg, span));
        };
        let first = self.dereference(first.clone().into(), span);
        self.when(&Cond::lt(&Term::zero(), &bytes), |ev| {
            ev.touch_range(&first, &bytes, AccessKind::Read, true)
        });
    }
}
