//! `threadIdx` and its kin.

use super::evaluator::Evaluator;
use super::grid::{AXES, Grid, LEVELS, variables_of};
use crate::sema::{Level, Operand, Type, Value, last_name, plain};
use ldls_model::Term;
use ldls_syntax::ast::{Name, Path, Span};

impl Evaluator<'_> {
    pub fn grid(&self) -> Option<&Grid> {
        self.spmd.grid.as_ref()
    }

    /// A thread's rank in its block, or a block's in the grid.
    pub fn read_rank(&mut self, level: Level) -> Option<Term> {
        let grid = self.spmd.grid.as_mut()?;
        grid.is_read[level as usize][0] = true;
        Some(grid.rank(level))
    }

    pub fn grid_variable(&mut self, path: &Path, member: &str) -> Option<Value> {
        let (name, axis) = (last_name(path), AXES.iter().position(|axis| *axis == member)?);
        let level = LEVELS.into_iter().find(|&level| variables_of(level).contains(&&*name))?;
        if self.names.locals().bindings.iter().any(|binding| binding.0 == name) {
            return None;
        }
        let grid = self.spmd.grid.as_mut()?;
        grid.is_read[level as usize][axis] = true;
        let terms = if name == variables_of(level)[0] {
            grid.sizes(level)
        } else {
            grid.coordinates(level)
        };
        Some(Value::new(terms[axis].clone(), Type::unsigned()))
    }

    pub fn builtin_variable(&mut self, name: &Name, span: Span) -> Option<Operand> {
        if name == "warpSize" {
            return Some(Value::int(self.names.warp_size()).into());
        }
        let path = Path { segments: vec![plain(name)] };
        let parts = AXES
            .iter()
            .map(|axis| self.grid_variable(&path, axis).map(Operand::from))
            .collect::<Option<Vec<_>>>()?;
        let ty = self.sema().header_type(&"uint3".into())?;
        Some(self.construct(&ty, parts, span))
    }
}
