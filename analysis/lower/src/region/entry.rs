//! One launch of a kernel, with all that it depends on.

use super::passes::facts_on_entry;
use crate::eval::{Captured, Evaluator, PerAxis};
use crate::sema::{Callee, Operand, last_name};
use ldls_model::{Assumption, Cond, Header, Launch, RegionKind, Term};

/// What the host says about a launch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Configuration {
    /// Of the block, then of the grid.
    pub sizes: [Option<[Term; 3]>; 2],
    /// The sizes that code out of sight chose, and may well have left at 1.
    pub is_open: PerAxis<bool>,
    pub shared_bytes: Option<u64>,
    /// What a launch attribute gives.
    pub cluster: Option<[i128; 3]>,
    pub is_approximate: bool,
    /// It stands for many launches, so a race in it may be in none of them.
    pub is_generalised: bool,
    /// No code in sight need make it, so a race in it is not certain.
    pub is_supposed: bool,
}

/// A plain value: its model is a function of it and of the program's declarations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub header: Header,
    pub callee: Callee,
    pub configuration: Configuration,
    pub args: Vec<Operand>,
    pub memory: Captured,
    pub guard: Cond,
    pub facts: Cond,
    /// What the host's values rest on.
    pub assumptions: Vec<Assumption>,
}

pub fn kernel_header(ev: &Evaluator, callee: &Callee) -> Header {
    let (function, spelled) = (&callee.function, ev.names.spell_args(&callee.template_args));
    let name = format!("{}{}", last_name(&function.name), spelled.as_deref().unwrap_or_default());
    let scope: String = callee.context.namespace.iter().map(|name| format!("{name}::")).collect();
    let launch = Launch {
        instance: spelled.map(|_| format!("{scope}{name}")),
        template_args: ev.names.instance_arguments(&callee.template_args),
        ..Launch::default()
    };
    Header {
        name,
        kind: RegionKind::CudaKernel,
        span: function.span,
        name_span: function.name_span,
        launch: Some(launch),
    }
}

impl Entry {
    pub fn new(
        ev: &Evaluator,
        callee: &Callee,
        configuration: Configuration,
        mut args: Vec<Operand>,
    ) -> Entry {
        for arg in &mut args {
            // Where the host wrote it would tie the entry to every edit of that function.
            if let Operand::Place(place) = arg {
                place.span = callee.function.name_span;
            }
        }
        Entry {
            header: kernel_header(ev, callee),
            callee: callee.clone(),
            configuration,
            memory: Captured::new(ev, callee, &args),
            args,
            guard: ev.path.guard(),
            facts: facts_on_entry(ev),
            assumptions: Vec::new(),
        }
    }
}
