//! A kernel under one launch: its shape and the built-in index variables.

use crate::control::Target;
use crate::launch::Configuration;
use crate::machine::{MAX_STEPS, Machine};
use crate::operand::{Operand, Value};
use crate::overloads::Callee;
use crate::scope::last_name;
use crate::types::Type;
use ldls_model::effort::Meter;
use ldls_model::{
    Atom, Cond, Fork, ForkKind, Frame, Gap, Header, Launch, Model, Range, RegionKind, Role, Shape,
    Term,
};
use ldls_syntax::ast::{Annotation, Name, Path, Span};
use std::sync::Arc;

const AXES: [&str; 3] = ["x", "y", "z"];
/// `(size, coordinate, role, largest size on each axis)` for the block, then the grid.
pub const LEVELS: [(&str, &str, Role, [i128; 3]); 2] = [
    ("blockDim", "threadIdx", Role::GroupSize, [1024, 1024, 64]),
    ("gridDim", "blockIdx", Role::GroupCount, [(1 << 31) - 1, 65535, 65535]),
];

/// For all the instances and launches of one kernel: about two seconds.
const MAX_EFFORT: u64 = 20_000_000;

/// Indexed by level (block, grid) and axis.
type PerAxis<T> = [[T; 3]; 2];

pub struct Grid {
    pub shape: Shape,
    /// Where a `return` from the kernel lands.
    pub exit: Option<Target>,
    is_known: PerAxis<bool>,
    is_modelled: PerAxis<bool>,
    is_read: PerAxis<bool>,
}

impl Grid {
    fn sizes(&self, level: usize) -> &[Term; 3] {
        if level == 0 { &self.shape.block } else { &self.shape.grid }
    }

    fn coordinates(&self, level: usize) -> &[Term; 3] {
        if level == 0 { &self.shape.thread_index } else { &self.shape.block_index }
    }

    fn rank(&self, level: usize) -> Term {
        let ([x, y, z], [width, height, _]) = (self.coordinates(level), self.sizes(level));
        x + width * (y + height * z)
    }

    pub fn thread_rank(&self) -> Term {
        self.rank(0)
    }

    pub fn block_size(&self) -> Term {
        self.shape.block.iter().fold(Term::int(1), |product, size| product * size)
    }

    pub fn grid_size(&self) -> Term {
        self.shape.grid.iter().fold(Term::int(1), |product, size| product * size)
    }

    pub fn extent_of(&self, coordinate: &Atom) -> Option<Term> {
        let mut axes =
            (0..2).flat_map(|level| self.coordinates(level).iter().zip(self.sizes(level)));
        axes.find(|(own, _)| own.as_atom() == Some(coordinate)).map(|(_, size)| size.clone())
    }

    /// The unknown dimensions that the next pass must model.
    pub fn dimensions_needed(&self, may_only_grow: bool) -> PerAxis<bool> {
        std::array::from_fn(|level| {
            std::array::from_fn(|axis| match self.is_known[level][axis] {
                true => self.is_modelled[level][axis],
                false => {
                    self.is_read[level][axis] || (may_only_grow && self.is_modelled[level][axis])
                }
            })
        })
    }
}

impl Machine<'_> {
    pub fn grid(&self) -> Option<&Grid> {
        self.region.as_ref()?.grid.as_ref()
    }

    /// A thread's rank in its block (level 0), or a block's in the grid.
    pub fn read_rank(&mut self, level: usize) -> Option<Term> {
        let grid = self.region.as_mut()?.grid.as_mut()?;
        grid.is_read[level][0] = true;
        Some(grid.rank(level))
    }

    /// `threadIdx.x` and its kin.
    pub fn grid_variable(&mut self, path: &Path, member: &str) -> Option<Value> {
        let (name, axis) = (last_name(path), AXES.iter().position(|axis| *axis == member)?);
        let level = LEVELS.iter().position(|level| name == level.0 || name == level.1)?;
        if self.activation().bindings.iter().any(|binding| binding.0 == name) {
            return None;
        }
        let grid = self.region.as_mut()?.grid.as_mut()?;
        grid.is_read[level][axis] = true;
        let term = if name == LEVELS[level].0 {
            &grid.sizes(level)[axis]
        } else {
            &grid.coordinates(level)[axis]
        };
        Some(Value::new(term.clone(), Type::unsigned()))
    }

    pub fn builtin_variable(&mut self, name: &Name, span: Span) -> Option<Operand> {
        if name == "warpSize" {
            return Some(Value::int(32).into());
        }
        let path = Path { segments: vec![crate::scope::plain(name)] };
        let parts = AXES
            .iter()
            .map(|axis| self.grid_variable(&path, axis).map(Operand::from))
            .collect::<Option<Vec<_>>>()?;
        let ty = self.header_type(&"uint3".into())?;
        Some(self.construct(&ty, parts, span))
    }

    pub fn analyse_unlaunched(&mut self, callee: &Callee) {
        let args = self.unknown_arguments(callee);
        self.analyse_kernel(callee, &Configuration::default(), &args);
    }

    pub fn analyse_kernel(
        &mut self,
        callee: &Callee,
        configuration: &Configuration,
        args: &[Operand],
    ) {
        let function = &callee.function;
        let plain = last_name(&function.name);
        let spelled = self.spell_args(&callee.template_args);
        let name = format!("{plain}{}", spelled.as_deref().unwrap_or_default());
        let scope: String =
            callee.context.namespace.iter().map(|name| format!("{name}::")).collect();
        let squeezed = |text: &str| text.replace(' ', "");
        let is_wanted = |wanted: &String| {
            [plain.to_string(), name.clone(), format!("{scope}{plain}")]
                .iter()
                .any(|own| squeezed(own) == squeezed(wanted))
        };
        self.coverage.kernels.insert(function.span);
        if !self.overrides.kernel.as_ref().is_none_or(is_wanted) {
            return;
        }
        let instance = spelled.map(|_| format!("{scope}{name}"));
        let header = Header {
            name,
            kind: RegionKind::CudaKernel,
            span: function.span,
            name_span: function.name_span,
            launch: None,
        };
        let spent = self.coverage.effort.get(&function.span).copied().unwrap_or(0);
        if configuration.is_left_out || spent > MAX_EFFORT {
            let mut model = Model::new(header);
            let reason = "the kernel has too many instances or launches to analyse them all".into();
            model.gaps.push(Gap { span: function.name_span, reason });
            return self.models.push(model);
        }
        self.record_region(header, &|m, header| {
            let (steps, meter) = (m.steps, Meter::start());
            let frames = m.set_up_grid(callee, configuration);
            m.region
                .iter_mut()
                .for_each(|it| it.thread.is_uncertain = configuration.is_generalised);
            m.within(&callee.context, |m| {
                m.frames = frames.into();
                m.activation_mut().function = Some(function.clone());
                m.activation_mut().calls = Arc::default();
                m.bind_parameters(callee, args.to_vec());
                let params = m.settle_parameters(callee);
                let shape = m.grid().map(|grid| grid.shape.clone());
                let known = |sizes: Option<[Term; 3]>| {
                    sizes.map_or([None; 3], |s| s.map(|size| size.as_int()?.try_into().ok()))
                };
                header.launch = Some(Launch {
                    instance: instance.clone(),
                    template_args: m.instance_arguments(&callee.template_args),
                    has_site: configuration.sizes[0].is_some() || configuration.is_generalised,
                    stated: m.stated_names(callee),
                    block_dim: known(shape.clone().map(|shape| shape.block)),
                    grid_dim: known(shape.map(|shape| shape.grid)),
                    shared_bytes: configuration.shared_bytes,
                    params,
                    is_approximate: configuration.is_approximate,
                });
                m.apply_annotations(callee);
                let facts = m.facts.all();
                m.region.iter_mut().for_each(|region| region.launch_facts = Some(facts.clone()));
                m.run_body(callee, function.name_span);
                m.frames = Arc::new([]);
            });
            let steps = u64::from(m.steps.min(MAX_STEPS).saturating_sub(steps));
            *m.coverage.effort.entry(function.span).or_default() += meter.spent() + 10 * steps;
        });
    }

    fn set_up_grid(&mut self, callee: &Callee, configuration: &Configuration) -> [Frame; 2] {
        let annotated = |level: usize| {
            callee.function.annotations.iter().rev().find_map(|annotation| {
                match (annotation, level) {
                    (Annotation::Block(sizes), 0) | (Annotation::Grid(sizes), 1) => Some(*sizes),
                    _ => None,
                }
            })
        };
        let stated =
            [self.overrides.block_dim.or(annotated(0)), self.overrides.grid_dim.or(annotated(1))];
        let given: [Option<[Term; 3]>; 2] = [0, 1].map(|level| {
            stated[level].map(|s| s.map(Term::int)).or(configuration.sizes[level].clone())
        });
        let is_modelled =
            self.region.as_ref().map(|region| region.foresight.dimensions).unwrap_or_default();
        let mut is_known = [[true; 3]; 2];
        let mut unread = Vec::new();
        let mut axis_of = |m: &mut Self, level: usize, axis: usize| {
            let (size_name, index_name, role, limits) = LEVELS[level];
            let size_name = format!("{size_name}.{}", AXES[axis]);
            let given = given[level].as_ref().map(|sizes| m.with_fixed(sizes[axis].clone()));
            is_known[level][axis] = given.as_ref().is_some_and(|size| {
                let is_callers_choice = size.as_atom().is_some_and(|atom| {
                    atom.role() == Some(Role::Input)
                        && atom.symbol().is_some_and(|s| {
                            s.name.ends_with(&format!(".{}", AXES[axis])) || s.name == AXES[axis]
                        })
                });
                !size.has(Role::Opaque) && !is_callers_choice
            });
            let size = match &given {
                Some(size) if size.as_int().is_some() => size.clone(),
                _ if !is_known[level][axis] && !is_modelled[level][axis] => {
                    unread.push(size_name);
                    Term::int(1)
                }
                _ => {
                    let most = given
                        .as_ref()
                        .map_or(limits[axis], |size| size.range().hi.clamp(1, limits[axis]));
                    let size = m.variable(&size_name, role, Range::new(1, most)).term();
                    if let Some(given) = given {
                        m.facts.add(&Cond::equal(&size, &given));
                        given.as_atom().inspect(|atom| m.fix(atom, size.clone()));
                    }
                    size
                }
            };
            if size.range().hi <= 1 {
                return (size, Term::zero());
            }
            let index = m
                .variable(
                    &format!("{index_name}.{}", AXES[axis]),
                    Role::Thread,
                    Range::new(0, size.range().hi - 1),
                )
                .term();
            m.facts.add(&Cond::lt(&index, &size));
            (size, index)
        };
        let axes: PerAxis<(Term, Term)> =
            std::array::from_fn(|level| std::array::from_fn(|axis| axis_of(self, level, axis)));
        let [block, grid] = axes.clone().map(|level| level.map(|axis| axis.0));
        let [thread_index, block_index] = axes.map(|level| level.map(|axis| axis.1));
        let grid = Grid {
            shape: Shape { block, grid, thread_index, block_index },
            exit: None,
            is_known,
            is_modelled,
            is_read: Default::default(),
        };
        if !unread.is_empty() {
            self.rely_on(format!(
                "the launch dimensions that the kernel never reads are 1 ({})",
                unread.join(", ")
            ));
        }
        let bound = callee
            .function
            .launch_bounds
            .as_ref()
            .and_then(|bound| self.within(&callee.context, |m| m.eval_value(bound).term));
        if grid.block_size().as_int().is_none() {
            let most =
                bound.and_then(|bound| bound.as_int()).filter(|most| *most > 0).unwrap_or(1024);
            for size in
                grid.shape.block.iter().chain(
                    [&grid.block_size()].into_iter().filter(|size| size.parts()[0].0.len() == 1),
                )
            {
                self.facts.add(&Cond::le(size, &Term::int(most)));
            }
        }
        let fork = |level: usize, kind, size| {
            let coordinates =
                grid.coordinates(level).iter().filter_map(Term::as_atom).cloned().collect();
            let (id, directive) = (1 - level as u32, callee.function.name_span);
            Frame::Fork(Arc::new(Fork {
                id,
                kind,
                coordinates,
                size,
                window: None,
                directive,
                variables: Vec::new(),
            }))
        };
        let frames = [
            fork(1, ForkKind::Blocks, grid.grid_size()),
            fork(0, ForkKind::Threads, grid.block_size()),
        ];
        if let Some(region) = &mut self.region {
            region.grid = Some(grid);
        }
        frames
    }
}
